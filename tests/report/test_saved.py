import copy
import dataclasses
import datetime
import enum
import io
import json
import os
import pickle
import subprocess
import sys
import typing
import uuid
import zipfile
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import every_kernel, examples
from support.fits import EDGES, altered, nine_actors, small_fit, small_model

import erpm
from erpm import DataWarning, ERPMError
from erpm.estimation.fit import Fit
from erpm.report.saved import design as schema
from erpm.report.saved.fit import FIT, OPTIONS
from erpm.terms import design, kernels

FIXTURE = Path(__file__).parents[1] / "fixtures" / "saved_v1.erpm"
OWN = [every_kernel.best_in_law]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.erpm"


def members(source=FIXTURE):
    with zipfile.ZipFile(source) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(content.pop("erpm.json"), parse_constant=pytest.fail), content


def write(path, document, arrays):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {"erpm.json": json.dumps(document), **arrays}.items():
            archive.writestr(name, content)
    return path


def as_bytes(array):
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=True)
    return buffer.getvalue()


def leaves(node, trail=()):
    if isinstance(node, dict | list) and node:
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from leaves(node[key], (*trail, key))
    else:
        yield trail, node


def changed(document, trail, value):
    node = document = copy.deepcopy(document)
    for key in trail[:-1]:
        node = node[key]
    node[trail[-1]] = value
    return document


def test_version_1_still_loads():
    expected = json.loads(FIXTURE.with_suffix(".json").read_text())
    results = erpm.load(FIXTURE, terms=OWN)
    assert results.model.statistics().to_dict() == pytest.approx(expected["statistics"])
    for member in ("params", "bse"):
        assert getattr(results, member)[every_kernel.FREE].to_dict() == expected[member]
    assert results.llf == expected["llf"]
    assert results.fixed["nsize(1)"] == -np.inf
    assert results.gof(nsim=20, by="wave").table.index.levels[0].tolist() == ["2", "3"]


def test_the_fixture_holds_the_model_as_it_is_built_today():
    with pytest.warns(DataWarning):
        model = every_kernel.model()
    loaded = erpm.load(FIXTURE, terms=OWN)
    for labels in loaded.simulate(4, burnin=5, thin=2).labels:
        pd.testing.assert_series_equal(loaded.model.statistics(labels), model.statistics(labels))


@pytest.mark.parametrize("example", list(examples.example_models()), ids=lambda own: own[0])
def test_every_example_of_a_term_survives_saving(example, path):
    _, formula, data, options = example
    model = erpm.ERPM(formula, data, **options)
    model.fit(fixed=dict.fromkeys(model.exog_names, 0.0), method="mcmc").save(path)
    assert erpm.load(path).model.statistics().equals(model.statistics())


def test_the_schema_covers_every_class_and_field():
    records = [(r.build, r) for r in (schema.LIMITS, schema.PARTITION, schema.ROWS, schema.DESIGN)]
    records += [(design.Column, schema.PARAMETER), (Fit, FIT)]
    assert {cls for cls, _ in schema.VARIABLE.kinds.values()} == set(
        typing.get_args(design.Variable)
    )
    for field in (schema.KERNEL, schema.PAIR_WEIGHT, schema.VARIABLE):
        records += field.kinds.values()
    for cls, record in records:
        fields = {field.name for field in dataclasses.fields(cls)} - {"function"}
        assert fields == {attribute for attribute, _ in record.keys.values()}, cls
    assert set(OPTIONS.keys) == set(small_fit("ngroups").model._model.specification.options)


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "saved-format.md").read_text(encoding="utf-8")
    document = members()[0]
    document["own_terms"] = document["fit"]["moves"] = None
    words = {key for trail, _ in leaves(document) for key in trail if isinstance(key, str)}
    words |= {value for trail, value in leaves(document) if trail[-1] == "kind"}
    for kind, family in kernels.families(kernels.Family).items():
        words -= {kind, *family.saved_fields()}  # their tables are written from the classes
    assert [word for word in words if f"`{word}`" not in page] == []


def test_saving_again_changes_nothing(path):
    erpm.load(FIXTURE, terms=OWN).save(path)
    (old, old_arrays), (new, new_arrays) = members(), members(path)
    del old["version"], old["written_by"]
    assert dict(leaves(old)).items() <= dict(leaves(new)).items()
    assert old_arrays == new_arrays


def test_local_functions_are_not_needed_in_a_new_process(path):
    def decades(age):
        return age / 10

    formula = "team ~ sizefn(lambda s: s**1.5) + diff(decades(age)) + tie(acq)"
    data = nine_actors().assign(secret="confidential")
    results = erpm.ERPM(formula, data, networks={"acq": EDGES}).fit(seed=3)
    results.save(path)
    report = "print(r.summary(), r.simulate(5).labels, r.gof(nsim=30), sep='\\n')"
    script = f"import erpm, sys; r = erpm.load(sys.argv[1]); {report}"
    environment = os.environ | {"PYTHONUTF8": "1"}
    command = [sys.executable, "-c", script, path]
    printed = subprocess.check_output(command, encoding="utf-8", env=environment)
    assert printed == f"{results.summary()}\n{results.simulate(5).labels}\n{results.gof(nsim=30)}\n"
    assert "confidential" not in str(members(path))


DAYS = pd.date_range("2024-03-28", periods=9)
IDS = {
    "text": [f"é{k}\0" for k in range(9)],
    "large": [2**70 + k for k in range(9)],
    "floats": np.arange(9) / 3,
    "mixed": [1, "1a", 2.5, (1, 2), b"x", Decimal("7.10"), datetime.time(3), uuid.UUID(int=4), 9],
    "tuples": pd.Index([(k, ("a", k / 2)) for k in range(9)], tupleize_cols=False),
    "levels": pd.MultiIndex.from_product([list("abc"), DAYS[:3]]),
    "dates": [day.date() for day in DAYS],
    "times": DAYS + pd.Timedelta(1, "ns"),
    "zoned": DAYS.tz_localize("Europe/Zurich"),
    "durations": pd.Index(list(DAYS - DAYS[0]), dtype=object),
    "periods": DAYS.to_period(),
    "intervals": pd.interval_range(0, 9),
    "categories": pd.CategoricalIndex(list("abcdefghi")),
    "nullable": pd.array(range(9), "Int64"),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_and_labels_survive(kind, path):
    ids = IDS[kind] if isinstance(IDS[kind], pd.Index) else pd.Index(IDS[kind])
    data = pd.DataFrame({"team": ids.to_flat_index()[[0, 0, 0, 1, 1, 2, 2, 3, 4]]}, index=ids)
    results = erpm.ERPM("team ~ ngroups", data).fit(seed=1)
    results.save(path)
    loaded = erpm.load(path)
    for field in ("ids", "group_names"):
        before, after = (getattr(r.model._design.layout, field) for r in (results, loaded))
        assert list(after) == list(before)
        assert list(map(str, after)) == list(map(str, before))
    assert "Model 2" in str(erpm.compare([results, loaded]))


def test_other_types_become_text_with_a_warning(path):
    colour = enum.Enum("Colour", "red blue green")
    data = {"team": [colour.red, colour.red, colour.blue, colour.green]}
    with pytest.warns(DataWarning, match="Colour"):
        erpm.ERPM("team ~ ngroups", data).fit(seed=1).save(path)
    assert erpm.load(path).ngroups == 3


def test_unknown_figures_and_notes_survive(path):
    results = altered(small_fit("ngroups"), converged=False, notes=("Trouble.",), seed=2**80)
    results._fitted = replace(results._fitted, saved_loglike=erpm.Estimate(np.nan, np.inf))
    results.save(path)
    members(path)  # which fails on anything but strict JSON
    loaded = erpm.load(path)
    assert (loaded.converged, loaded.seed, loaded.llf_mcse) == (False, 2**80, np.inf)
    assert str(loaded.summary()) == str(results.summary())


class TestOwnTerms:
    def test_tables_need_no_function(self):
        loaded = erpm.load(FIXTURE)
        assert "best_in_law" in str(loaded.summary())
        assert "best_in_law" in str(erpm.compare([loaded, loaded]))
        with pytest.raises(ERPMError, match="terms="):
            loaded.simulate(2)

    def test_a_plain_function_under_the_saved_name(self):
        terms = {"best_in_law": lambda x, major: max([0, *x[major == "law"]])}
        assert erpm.load(FIXTURE, terms=terms).model.statistics().notna().all()

    @pytest.mark.parametrize(
        ("terms", "complaint"),
        [
            ({"best_in_law": lambda x, major: x.sum()}, "function that was fitted"),
            ({"best": OWN[0]}, "needs 'best_in_law'"),
            ([lambda x, major: 0], "pass a dict"),
            (["best_in_law"], "list or dict of your own terms"),
        ],
    )
    def test_refusals(self, terms, complaint):
        with pytest.raises(ERPMError, match=complaint):
            erpm.load(FIXTURE, terms=terms)


class TestFailedSave:
    def test_leaves_the_old_file_whole(self, path, monkeypatch):
        small_fit("ngroups").save(path)
        before = path.read_bytes()

        def disk_full(descriptor):
            raise OSError("No space left on device")

        monkeypatch.setattr(os, "fsync", disk_full)
        with pytest.raises(OSError, match="No space"):
            small_fit("diff(age)").save(path)
        assert path.read_bytes() == before
        assert list(path.parent.iterdir()) == [path]

    def test_names_a_bad_place(self, tmp_path):
        with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
            small_fit("ngroups").save(tmp_path / "nowhere" / "fit.erpm")
        with pytest.raises(ERPMError, match="folder"):
            small_fit("ngroups").save(tmp_path)


class TestBadFiles:
    @pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
    def test_truncated(self, share, path):
        content = FIXTURE.read_bytes()
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ERPMError, match="truncated"):
            erpm.load(path)

    @pytest.mark.parametrize(
        ("content", "complaint"),
        [(b"", "empty"), (b"id,team\n", "not a file that erpm"), (pickle.dumps(1), "pickle")],
    )
    def test_foreign(self, content, complaint, path):
        path.write_bytes(content)
        with pytest.raises(ERPMError, match=complaint):
            erpm.load(path)

    def test_another_archive(self, tmp_path):
        np.savez(tmp_path / "other.npz", x=np.ones(3))
        with pytest.raises(ERPMError, match="not a file that erpm"):
            erpm.load(tmp_path / "other.npz")

    def test_newer(self, path):
        with pytest.raises(ERPMError, match=r"version 3 .* Upgrade"):
            erpm.load(write(path, {"format": "erpm", "version": 3}, {}))

    def test_flipped_bits_are_refused_or_harmless(self, path):
        small_fit("ngroups + tie(acq)").save(path)
        content, expected, refused = path.read_bytes(), str(erpm.load(path).summary()), 0
        places = range(0, len(content), 61)
        for place in places:
            damaged = bytearray(content)
            damaged[place] ^= 1 << place % 8
            path.write_bytes(damaged)
            try:
                assert str(erpm.load(path).summary()) == expected
            except ERPMError:
                refused += 1
        assert refused > len(places) / 2

    def test_no_text_is_evaluated_and_no_object_unpickled(self, path, tmp_path):
        small_model("ngroups + diff(age)").fit(seed=1).save(path)
        document, arrays = members(path)
        mark = tmp_path / "evaluated"
        document["model"]["formula"] = f"team ~ diff(open({str(mark)!r}, 'w'))"
        loaded = erpm.load(write(path, document, arrays))
        assert loaded.gof(nsim=20).nsim == 20
        assert not mark.exists()
        arrays[document["fit"]["params"]] = as_bytes(np.array([1.0, None]))
        with pytest.raises(ERPMError, match="Python objects"):
            erpm.load(write(path, document, arrays))

    def test_every_array_is_checked(self, path):
        document, arrays = members()
        seen = set()
        for trail, name in leaves(document):
            kind = tuple(key for key in trail if isinstance(key, str))
            if str(name) not in arrays or kind in seen:
                continue
            seen.add(kind)
            array = np.load(io.BytesIO(arrays[name]))
            faults = [array[..., :-1], array[None]]
            if array.dtype.kind == "i":
                faults += [np.append(array[:-1], np.int64(wrong)) for wrong in (-2, 2**32)] + [
                    array + 0.5
                ]
            for fault in faults:
                write(path, changed(document, trail, "bad"), arrays | {"bad": as_bytes(fault)})
                with pytest.raises(ERPMError, match="damaged"):
                    erpm.load(path)
        assert len(seen) > 25

    @pytest.mark.parametrize(
        ("trail", "value"),
        [
            (("rows", "partitions", 1, "stop"), 10**6),
            (("rows", "partitions", 1, "start"), -1),
            (("rows", "partitions", 1, "wave"), 0),
            (("rows", "partitions", 1, "limits", "max_size"), 99),
            (("rows", "partitions", 1, "limits", "max_size"), 2),
            (("rows", "partitions", 1, "limits", "min_size"), 0),
            (("rows", "partitions", 1, "limits", "min_groups"), 7),
            (("rows", "partitions", 1, "limits", "sizes"), [1, 1]),
            (("rows", "partitions", 1, "limits", "max_groups"), "3"),
            (("rows", "partitions"), []),
            (("rows", "given"), 3),
            (("parameters", 0, "kernel", "kind"), "Design"),
            (("parameters", 0, "size_weights"), "absent"),
            (("parameters", 1, "kernel", "factors"), []),
            (("parameters", 1, "kernel", "factors", 0, "power"), -1),
            (("parameters", 1, "name"), "ngroups"),
            (("parameters", 2, "kernel", "factors", 0, "ties", "shape"), [40, 10**6]),
            (("parameters",), None),
        ],
    )
    def test_impossible_entries(self, trail, value, path):
        document, arrays = members()
        with pytest.raises(ERPMError, match="damaged"):
            erpm.load(write(path, changed(document, ("model", *trail), value), arrays))
