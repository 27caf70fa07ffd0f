"""Running commands in this process, on files made for the purpose."""

import json

import numpy as np

from marg_fusion.cli.main import main


def figures_of(capsys, *words):
    """Runs a command that must succeed. Returns its JSON figures and what it put on stderr."""
    status = main([*map(str, words), "--json"])
    printed = capsys.readouterr()
    assert status == 0, printed.err
    return json.loads(printed.out), printed.err


def error_of(capsys, *words):
    assert main(list(map(str, words))) == 1
    return capsys.readouterr().err.partition("error: ")[2]


def save_csv(path, recording, truth=False):
    columns = [*recording.samples, *[recording.truth] * truth]
    header = "t,gx,gy,gz,ax,ay,az,mx,my,mz" + ",qw,qx,qy,qz" * truth
    np.savetxt(path, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return path
