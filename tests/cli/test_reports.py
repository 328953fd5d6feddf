"""Each command hands its result to the page. tests/report has the pages themselves."""


def test_a_sweeps_page_has_its_verdict(command, weekly_file, tmp_path):
    flags = ["--grid", "lookback=10,20", "--jobs", 1, "--report", tmp_path / "s.html"]
    verdict = command.json("sweep", weekly_file, *flags)["verdict"]
    assert verdict.split(".")[0].split(":")[0] in (tmp_path / "s.html").read_text(encoding="utf-8")


def test_an_accounts_page_has_its_value(command, weekly, weekly_file, tmp_path):
    account = tmp_path / "a.db"
    for day in weekly.index[[30, 60]]:
        command("live", weekly_file, "--account", account, "--lookback", 20, "--as-of", day.date())
    value = command.json("account", account, "--report", tmp_path / "a.html")["value"]
    assert value != 1e6
    assert f"{value:,.2f}" in (tmp_path / "a.html").read_text(encoding="utf-8")
