import re

import pytest
from runs import MICRO, ROOT, Study

TWO_SIZES = MICRO | {"sizes": [12, 16], "gpu_from_size": 16}
CPU, GPU = (None, "null"), ("gpu=1", '"cuda"')


def planned_fits(output):
    """For each size, the fit job's request for a GPU and its device."""
    found = {}
    for job in output.split("\nrule fit:")[1:]:
        resources = re.search("resources: (.*)", job)[1]
        request = ",".join(re.findall(r"\bgpu=[1-9]|gres=[\w:]+", resources)) or None
        found[int(re.search(r"size=(\d+)", job)[1])] = (
            request,
            re.search('"device": (.*?)}', job)[1],
        )
    return found


@pytest.mark.parametrize(
    ("profile", "arguments", "small", "large"),
    [
        ("slurm-gpu", "--set-resources fit:runtime=60 --config seeds=2", CPU, GPU),
        ("slurm", "--config device=cuda", CPU, GPU),
        ("slurm", "--set-resources fit:gres=gpu:1", *[("gres=gpu:1", '"cuda"')] * 2),
        ("slurm-gpu", "--set-resources fit:gpu=0", CPU, CPU),
        ("gpu", "--config device=cpu", *[(None, '"cpu"')] * 2),
    ],
)
def test_the_request_and_the_device_go_together(tmp_path, profile, arguments, small, large):
    profile = "--profile", ROOT / "profiles" / profile
    output = Study(tmp_path, TWO_SIZES).run("fits", "-np", *profile, *arguments.split())
    assert planned_fits(output) == {12: small, 16: large}
    # The smallest SLURM job, with its two Snakemake processes, was measured at up to 693 MB.
    assert min(map(int, re.findall(r"mem_mb=(\d+).*\nShell command: .*fitting", output))) > 693


def test_jobs_share_and_spread_over_this_machines_gpus(tmp_path):
    """No GPU is needed to see where each job was sent: opening it fails only after that."""
    overlay = MICRO | {"device": "cuda", "gpu_from_size": 0, "jobs_per_gpu": 3, "seeds": 1}
    study = Study(tmp_path, overlay, environment={"CUDA_VISIBLE_DEVICES": "GPU-aa,GPU-bb"})
    output = study.run("results/single/gaussian/L8/seed0/ln_beta_hat_0.parquet", fails=True)
    assert re.search(r"Provided resources: gpu=\D*6\b", output)
    assert "device: cuda (CUDA_VISIBLE_DEVICES=GPU-aa)" in output


def test_a_run_that_needs_torch_and_lacks_it_names_the_command_before_any_job(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['torch'] = None")
    study = Study(tmp_path, MICRO | {"solver": "sgd"}, environment={"PYTHONPATH": str(tmp_path)})
    assert re.search(
        "solver=sgd needs PyTorch.*`(make|.* pip install) torch`", study.run(fails=True)
    )
    assert not study.results.exists()
