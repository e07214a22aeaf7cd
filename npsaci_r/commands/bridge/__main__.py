import sys
from pathlib import Path

from npsaci_r.commands.bridge.serving import main

if __name__ == "__main__":
    raise SystemExit(main(None, int(sys.argv[2])) if sys.argv[1] == "--session" else main(Path(sys.argv[1])))
