def test_case_2_beside_the_paper(command, real_data):
    output = command("replicate", real_data / "10_Industry_Portfolios.CSV").stdout
    assert "0.57053 (0.57103)" in output
    assert "36.07 (36.1)" in output
    assert output.count("Erratum") == 4


def test_case_1_as_json(command, real_data):
    tables = command.json("replicate", real_data / "spain6_daily.csv")["tables"]
    assert tables["Portfolios"]["ours"]["MSR"]["mean"] is None
    assert tables["Portfolios"]["paper"]["MSR"]["mean"] == 0.1149


def test_it_says_which_file_it_needs(command, weekly_file):
    for files in ([], [weekly_file]):
        assert "10_Industry_Portfolios.CSV" in command("replicate", *files, status=2).stderr
