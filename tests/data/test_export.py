import pandas as pd

from mcesr_bt.data.export import to_csv


def test_text_is_guarded_everywhere_and_numbers_are_not():
    frame = pd.DataFrame(
        {"=a": [-1.5, 2.0], "note": ["@SUM(A1)", "fine"], "mixed": [-3, " +x"]},
        pd.Index(["-b", "c"], name="+name"),
    )
    before = frame.copy()
    assert to_csv(frame) == "'+name,'=a,note,mixed\n'-b,-1.5,'@SUM(A1),-3\nc,2.0,fine,' +x\n"
    pd.testing.assert_frame_equal(frame, before)


def test_levels_and_categories_are_guarded():
    index = pd.MultiIndex.from_tuples([(-1, "=a")], names=["n", "asset"])
    frame = pd.DataFrame({"kind": pd.Categorical(["=b"]), "count": [7]}, index)
    assert to_csv(frame) == "n,asset,kind,count\n-1,'=a,'=b,7\n"
