import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.data.example import example_csv
from comorbid.reading.formats.table import Request
from comorbid.reading.load import load_like


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def one_item(cells):
    return table(q=cells, other=np.arange(len(cells)) % 2)


@pytest.fixture
def mixed():
    rng = np.random.default_rng(1)
    return table(
        sad=rng.integers(1, 3, 300),
        case=np.arange(300),
        site="north",
        unasked="",
        height=rng.normal(170, 9, 300).round(1),
        age=rng.integers(18, 90, 300),
        comment=[f"I felt {n % 200} things" for n in range(300)],
        remark=["ask Bob", "phoned"] + [""] * 298,
        county=rng.integers(0, 40, 300),
    )


def test_each_column_left_out_has_its_reason(mixed, load):
    survey = load(mixed)
    assert survey.answers.items == ("sad",)
    assert {name: why.partition(" (")[0] for name, why in survey.left_out.items()} == {
        "case": "an id",
        "site": "constant",
        "unasked": "empty",
        "height": "continuous",
        "age": "continuous",
        "comment": "free text",
        "remark": "free text",
        "county": "continuous",
    }


@pytest.mark.parametrize("name", ["case", "site", "unasked", "height", "age", "comment"])
def test_an_unusable_column_asked_for_by_name_is_an_error(name, mixed, load):
    with pytest.raises(InputError, match=f"column '{name}' can't be an item, because"):
        load(mixed, columns=["sad", name])


def test_choosing_columns(mixed, load):
    assert load(mixed, columns=["county,sad"]).answers.n_levels.tolist() == [40, 2]
    assert load(mixed, exclude=["age"]).left_out["age"] == "excluded"
    assert load('"a,b",a,b\n0,1,1\n1,0,0\n', columns=["a,b"]).answers.items == ("a,b",)
    for option in ({"columns": ["saad"]}, {"exclude": ["saad"]}, {"id_column": "saad"}):
        with pytest.raises(InputError, match="no column named 'saad'. Did you mean 'sad'"):
            load(mixed, **option)
    with pytest.raises(InputError, match="no names in it"):
        load(mixed, columns=[","])
    with pytest.raises(InputError, match="'id' can't be an item"):
        load(mixed.replace("case", "id"), columns=["id", "sad"])


def test_levels_sort_naturally_and_keep_their_commonest_spelling(load):
    cells = ["10 always", "2 often", "2 Often", "2 Often", "1 never", "1 NEVER"] * 2
    for rows in (cells, cells[::-1]):
        assert load(one_item(rows)).answers.levels[0] == ("1 NEVER", "2 Often", "10 always")
    assert load(one_item(["10", "02", "2.0", "02", "１０"])).answers.levels[0] == ("02", "10")


@pytest.mark.parametrize("code", ["9", "99", "-9", "-1", "NA", "[masked]", ".", "x"])
def test_a_code_is_missing_unless_it_is_taken_as_typed(code, load):
    text = one_item(["1", "2"] * 30 + [code] * 5)
    found, declared = load(text), load(text, missing=[code.lower()])
    assert found.answers.levels[0] == declared.answers.levels[0] == ("1", "2")
    assert found.answers.codes[60, 0] == declared.answers.codes[60, 0] == -1
    (line,) = found.decisions
    assert repr(code) in line and line.endswith("--as-typed q") and not declared.decisions
    assert code in load(text, as_typed=["q"]).answers.levels[0]


@pytest.mark.parametrize("scale", [range(11), range(1, 10), range(-3, 4), (-1, 1), (-1, 0, 1)])
def test_a_plain_scale_is_left_alone(scale, load):
    assert load(one_item(list(scale) * 5)).answers.levels[0] == tuple(map(str, scale))


def test_lists_of_missing_codes(load):
    text = one_item(["Yes", "No", "No, never", "7.0", "9"] * 2)
    assert load(text, missing=["7,9", "no, never"]).answers.levels[0] == ("No", "Yes")
    assert "Nobody has the missing code '77'" in load(text, missing=["77"]).notes[0]


def test_ids_come_back_as_typed(load):
    ids = ("007", "7", "7.0", "1e3", "NA", "Ab", "aB", "12345678901234567890")
    survey = load(table(who=ids, q=[0, 1] * 4), id_column="who", missing=["NA"])
    assert survey.ids == ids


def test_repeated_ids_draw_a_warning_that_names_none(load):
    (note,) = load(table(who=["x1", "x2", "x1"], q=[0, 1, 1]), id_column="who").notes
    assert "--clusters who" in note and "x1" not in note


def test_a_few_peoples_ids_never_become_levels(load):
    assert load(table(who=["P1", "P2", "P3"], q=[0, 1, 1])).left_out == {"who": "an id"}


@pytest.mark.parametrize(
    ("cells", "weights"),
    [
        (["0,5", "2", "0"], [0.5, 2, 0]),
        (["1,234.5", "950", "2,000"], [1234.5, 950, 2000]),
        (["1.234,5", "950", "2.000"], [1234.5, 950, 2000]),
        (["1 234,5", "1e2", "1.5"], [1234.5, 100, 1.5]),
    ],
)
def test_weights(cells, weights, load):
    survey = load(table(w=cells, q=[0, 1, 1]), weights="w")
    assert (survey.weights.tolist(), survey.answers.items) == (weights, ("q",))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "-2", "1"], "line 3: the weight '-2' is negative"),
        (["1", "heavy", "1"], "line 3: the weight 'heavy' is not a number"),
        (["1", "1e999", "1"], "line 3"),
        (["0", "0", "0"], "add up to 0"),
        (["950", "1,234", "2,100"], "ambiguous"),
    ],
)
def test_bad_weights(cells, message, load):
    with pytest.raises(InputError, match=f"column 'w'.*{message}"):
        load(table(w=cells, q=[0, 1, 1]), weights="w")


def test_the_example_is_known_as_synthetic(load):
    assert load(example_csv()).source.kind == "synthetic"
    assert load(example_csv() + b"\n").source.kind == "user"


@pytest.fixture
def read_again(load, tmp_path):
    def read_again(fitted_text, new_text, **options):
        fitted = load(fitted_text, **options)
        (tmp_path / "new.csv").write_text(new_text)
        levels = dict(zip(fitted.answers.items, fitted.answers.levels, strict=True))
        return load_like(tmp_path / "new.csv", levels, fitted.coding, Request())

    return read_again


FITTED = "who,a,b,c\n01,1,yes,0\n02,2,no,1\n03,9,no,1\n"


def test_a_new_table_is_read_as_the_fitted_one(read_again):
    new = read_again(FITTED, "B;extra;who;a\nYES;x;0042;9,0\n", id_column="who", missing=["9"])
    assert (new.answers.codes.tolist(), new.ids) == ([[-1, 1, -1]], ("0042",))
    assert "absent" in new.notes[0] and "'c'" in new.notes[0]


def test_a_headerless_person(read_again):
    assert read_again("x,y\ny,x\nx,x\ny,y\n", "y,x\n").answers.codes.tolist() == [[1, 0]]
    with pytest.raises(InputError, match="no header and 3 columns"):
        read_again("0,1\n1,0\n", "0,1,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,yes\n2,maybe\n", "column 'b', line 3: the level 'maybe' was never seen"),
        ("x,y\n1,0\n", "none of the model's items"),
        ("04,1,yes,0\n", "no header"),
    ],
)
def test_a_new_table_that_doesnt_fit(text, message, read_again):
    with pytest.raises(InputError, match=message):
        read_again(FITTED, text, id_column="who")
