# Read on every run. A key set here would override the same key of --profile, so keep it short.
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
