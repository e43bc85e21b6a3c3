"""``python -m nipype_spn`` is the ``nipype-spn`` command."""

import sys

from nipype_spn.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
