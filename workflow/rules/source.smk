# Finds the subot package that belongs to these rules, before anything imports it.
import json
import os
import posixpath
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from snakemake.sourcecache import HostingProviderFile, LocalGitFile, LocalSourceFile

# A cluster job reads the Snakefile again, perhaps after an edit. This variable names a file in which
# the main process has left it the config and the source that the run was planned with.
HANDOVER = f"SUBOT_RUN_{__name__ or ''}".rstrip("_")
PLANNED = None
if not workflow.is_main_process:
    PLANNED = json.loads(Path(os.environ[HANDOVER]).read_bytes())


def export(rules_folder, into):
    """Write out `src/` at the commit that Snakemake took the rules from."""
    from git import Repo  # fails where git is not installed

    is_local = isinstance(rules_folder, LocalGitFile)
    repo = Repo(rules_folder.repo_path) if is_local else rules_folder.hosted_repo.repo
    src = posixpath.normpath(f"{rules_folder.path}/../../src")
    for entry in repo.commit(rules_folder.ref).tree[src].traverse():
        if entry.type == "blob":
            path = Path(into, posixpath.relpath(entry.path, src))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(entry.data_stream.read())


if PLANNED:
    sys.path.insert(0, PLANNED["source"])
elif isinstance(workflow.current_basedir, (LocalGitFile, HostingProviderFile)):
    exported = tempfile.TemporaryDirectory(prefix="subot-")
    export(workflow.current_basedir, exported.name)
    sys.path.insert(0, exported.name)
elif isinstance(workflow.current_basedir, LocalSourceFile):
    src = Path(str(workflow.current_basedir)).resolve().parents[1] / "src"
    if (src / "subot").is_dir():  # a checkout, and not an installed package
        sys.path.insert(0, str(src))

if not find_spec("subot"):
    sys.exit("error: install subot, or load its workflow from a checkout or a git source")
