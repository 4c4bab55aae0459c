from subot.cli import app

app(prog_name="subot")
