"""`fluidopt inspect` shows what was read."""

import json

MODEL = 'kind = "planning"\nclients = "rates.csv"\nservers = {x = 1, y = 1}\npayoff = "payoff.csv"\n'
RATES = ";client;rate;remark\n0;é;1.000,5;new\n1;b;2;\n2;Total;1.002,5;\n"


def test_each_table_of_a_model(run, write):
    write("rates.csv", RATES.encode("utf-16"))
    write("payoff.csv", "client,x,y\né,1,2\nb,3,\n")
    model = write("m.toml", MODEL)
    found = run("inspect", model, "--json")
    rates, payoff = json.loads(found.out)["tables"]
    assert found.status == 0 and "16" in rates["encoding"]
    assert (rates["name"], rates["separator"], rates["decimal"], payoff["decimal"]) == ("clients", ";", ",", ".")
    assert [column["role"] for column in rates["columns"]] == ["skipped", "client", "number", "skipped"]
    assert rates["first_rows"] == [["é", 1000.5], ["b", 2]] and (rates["rows"], rates["total"]) == (2, 1002.5)
    assert any("'Total'" in note for note in rates["notes"])
    assert [(column["count"], column["total"]) for column in payoff["columns"][1:]] == [(2, 4), (1, 2)]
    assert "2 rows, whose numbers add up to 1002.5" in run("inspect", model).out


def test_a_refused_table_is_shown_as_far_as_it_was_read(run, write):
    write("rates.csv", "client,rate\na,1\nb,lots\n")
    write("payoff.csv", "client,x,y\na,1,2\n")
    model = write("m.toml", MODEL)
    assert f"fluidopt inspect {model}" in run("solve", model).err
    found = run("inspect", model, "--json")
    rates, payoff = json.loads(found.out)["tables"]
    assert found.status == 2 and "line 3" in found.err and "line 3" in json.loads(found.out)["error"]
    assert (rates["status"], rates["first_rows"]) == ("refused", [["a", 1], ["b", "lots"]])
    assert (payoff["status"], payoff["first_rows"][0]) == ("not reached", ["client", "x", "y"])


def test_a_table_of_views(run, write):
    table = write("v.csv", "post,day 2,day 1,Total\na,1,2,3\nb,NA,4,4\nAll,1,6,7\n")
    (found,) = json.loads(run("inspect", table, "--missing", "NA", "--json").out)["tables"]
    assert [column["role"] for column in found["columns"]] == ["item", "period 2", "period 1", "skipped"]
    assert found["first_rows"] == [["a", 2, 1], ["b", 4, None]] and (found["rows"], found["total"]) == (2, 7)
    refused = run("inspect", table)
    assert refused.status == 2 and "separator comma" in refused.out and "'NA'" in refused.err
    assert "fluidopt inspect" in run("fit", table, "--review-ratio", 0.1).err


def test_an_lp_file_is_not_solved(run, write):
    unbounded = write("p.lp", "Maximize\n obj: 2 x + 3 y\nSubject To\n c: x - y <= 4\nEnd\n")
    found = run("inspect", unbounded, "--json")
    variables, constraints = json.loads(found.out)["tables"]
    assert found.status == 0 and variables["first_rows"] == [["x", 2, 0, None], ["y", 3, 0, None]]
    assert constraints["first_rows"] == [["c", None, 4]]
