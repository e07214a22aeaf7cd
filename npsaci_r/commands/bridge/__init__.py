"""The Python side of the R package, which runs `python -m npsaci_r.commands.bridge --session PID` once a session.

Each line of standard input names a folder that holds `request.json` and the files that it names. The answer is a line
of JSON on standard output for each event (`notice`, `progress`, `warning`, `error`, and lastly `done`) and, if all went
well, `reply.json` in the folder. Given a folder in place of `--session`, it answers that one request and ends.
"""

# Of the request, the events and the reply. r/R/bridge.R holds the same number.
FORMAT_VERSION = 1
