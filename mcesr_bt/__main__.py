"""`python -m mcesr_bt` is the `mcesr-bt` command."""

from mcesr_bt.cli import main

if __name__ == "__main__":
    main(prog_name="mcesr-bt")
