"""Downloads, the cache and the choice of campaign, against a loopback server."""

import gzip
import json
import os
import socket
from pathlib import Path

import pytest

import everest_native as everest
from everest_native._archive import catalogue, client
from everest_native._base.epic import epic_number
from everest_native._cli import main
from everest_native._sim import Field, Star, write_field

from support.archive_server import HTML, serving, unplug

ONE, MANY, HALVED, ELSEWHERE = 201367065, 211000002, 228000003, 201000004
NAME = f"ktwo{ONE}-c05_lpd-targ.fits.gz"


@pytest.fixture(scope="module")
def pixel_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    observed = [(ONE, 5), (MANY, 0), (MANY, 5), (MANY, 16), (HALVED, 111), (HALVED, 112), (HALVED, 102)]
    for epic, campaign in observed:
        write_field(folder, Field(cadences=40, campaign=campaign), [Star(epic, 13, shape=(4, 4))], compress=True)
    write_field(folder, Field(cadences=40), [Star(ELSEWHERE, 13, shape=(4, 4), module=7)], compress=True)
    write_field(folder, Field(cadences=40, short_cadence=True), [Star(MANY, 13, shape=(4, 4))], compress=True)
    return {path.name: path for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def archive(monkeypatch, tmp_path, pixel_files):
    with serving(monkeypatch, tmp_path, pixel_files.values()) as archive:
        yield archive


def names(paths):
    return [path.name.removeprefix("ktwo").removesuffix("pd-targ.fits.gz") for path in paths]


def test_a_star_is_downloaded_once_and_then_needs_no_network(archive, pixel_files, monkeypatch):
    (path,) = everest.fetch(ONE)
    assert path.read_bytes() == pixel_files[NAME].read_bytes()
    assert archive.requests[-1] == f"/missions/k2/target_pixel_files/c5/201300000/67000/{NAME}"
    archive.requests.clear()
    assert everest.fetch(f"EPIC {ONE}") == [path]
    assert not archive.requests
    unplug(monkeypatch)
    assert everest.fetch([str(ONE), ONE]) == [path]


@pytest.mark.parametrize("source", [ONE, str(ONE), f"EPIC {ONE}", f" epic{ONE} "])
def test_forms_of_a_number(source):
    assert epic_number(source) == ONE


@pytest.mark.parametrize("source", [Path(str(ONE)), f"./{ONE}", f"{ONE}.fits", 6922244, float(ONE), True, None])
def test_what_is_not_a_number(source):
    assert epic_number(source) is None


def test_a_file_wins_over_a_number_but_a_folder_does_not():
    Path(str(ONE)).touch()
    Path(str(MANY)).mkdir()
    assert [epic_number(str(ONE)), epic_number(ONE), epic_number(str(MANY))] == [None, ONE, MANY]


@pytest.mark.parametrize(
    ("epic", "options", "expected"),
    [
        (MANY, {"campaign": 0}, "c00_l"),
        (MANY, {"campaign": 16}, "c16_l"),
        (MANY, {"cadence": "short", "campaign": 5}, "c05_s"),
        (HALVED, {"campaign": 112}, "c112_l"),
    ],
)
def test_choosing_a_campaign(epic, options, expected):
    assert names(everest.fetch(epic, **options)) == [f"{epic}-{expected}"]


@pytest.mark.parametrize(
    ("epic", "options", "message"),
    [
        (MANY, {}, "campaigns 0, 5, 16. Choose one"),
        (HALVED, {}, "campaigns 102, 111, 112. Choose one"),
        (HALVED, {"campaign": 11}, "campaigns 111, 112. Choose one"),
        (MANY, {"campaign": 3}, "in campaign 3. Choose among its campaigns: 0, 5, 16"),
        (MANY, {"campaign": 9}, "in campaign 9. Choose among its campaigns: 0, 5, 16"),
        (ONE, {"cadence": "short"}, "no short cadence pixel file of this star in any campaign"),
        (209999999, {}, "EPIC 209999999: the archive has no .* in any campaign"),
        (209999999, {"campaign": 5}, "Nor has it in any other"),
    ],
)
def test_the_error_lists_the_campaigns(epic, options, message):
    with pytest.raises(everest.InputError, match=message):
        everest.fetch(epic, **options)


@pytest.mark.parametrize(
    ("epic", "options", "expected", "lacking"),
    [(MANY, {"cadence": "short"}, "c05_s", "0, 16"), (HALVED, {"campaign": 10}, "c102_l", "101")],
)
def test_the_only_campaign_with_a_file_is_taken_with_a_warning(archive, epic, options, expected, lacking):
    for _ in range(2):
        with pytest.warns(everest.EverestWarning, match=f"EPIC {epic}: .* gave none for {lacking}[.]"):
            assert names(everest.fetch(epic, **options)) == [f"{epic}-{expected}"]
    assert archive.waits == [2]


@pytest.mark.parametrize(
    ("epic", "campaign", "missing", "listed"),
    [(HALVED, 11, ["c112"], "111, 112"), (HALVED, 11, ["c111"], "111, 112"), (MANY, None, ["c00", "c16"], "0, 5, 16")],
)
def test_a_passing_404_chooses_no_campaign(archive, epic, campaign, missing, listed):
    archive.faults = {part: [404] for part in missing}
    with pytest.raises(everest.InputError, match=f"campaigns {listed}. Choose one"):
        everest.fetch(epic, campaign=campaign)


def test_a_file_that_was_ever_seen_outweighs_a_404(archive):
    with pytest.raises(everest.InputError, match="campaigns 102, 111, 112"):
        everest.fetch(HALVED)
    everest.fetch(HALVED, campaign=112)
    archive.faults = {"c102": [404] * 9, "c112": [404] * 9}
    with pytest.raises(everest.InputError, match="campaigns 102, 111, 112"):
        everest.fetch(HALVED)
    with pytest.raises(everest.InputError, match="campaigns 111, 112"):
        everest.fetch(HALVED, campaign=11)


def test_a_longer_spell_of_404_does_not_hide_a_half_for_ever(archive, monkeypatch):
    archive.faults["c112"] = [404] * 2
    with pytest.warns(everest.EverestWarning, match="campaign 111 is taken"):
        (first,) = everest.fetch(HALVED, campaign=11)
    with monkeypatch.context() as offline:
        unplug(offline)
        with pytest.warns(everest.EverestWarning, match="campaign 111 is taken"):
            assert everest.fetch(HALVED, campaign=11) == [first]
    with pytest.raises(everest.InputError, match="campaigns 111, 112. Choose one"):
        everest.fetch(HALVED, campaign=11)


def test_the_portal_is_polled_and_every_page_is_read(archive):
    archive.page_size, archive.polls = 1, 2
    with pytest.raises(everest.InputError, match="campaigns 0, 5, 16"):
        everest.fetch(MANY)
    assert (archive.waits, archive.count("invoke")) == ([1, 1], 2 + 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either EPIC numbers, or"),
        ({"targets": ONE, "module": 22}, "either EPIC numbers, or"),
        ({"targets": [ONE, "K2-3"]}, "'K2-3' is neither"),
        ({"targets": 1.5}, "1.5 is neither"),
        ({"targets": Path("none.txt")}, "none.txt: it cannot be read"),
        ({"targets": ONE, "campaign": 20}, "campaign is 20, but .* 0 to 19"),
        ({"targets": ONE, "campaign": True}, "campaign is True"),
        ({"targets": ONE, "cadence": "fast"}, "'long' or 'short'"),
        ({"module": 22}, "needs a campaign"),
        ({"module": 21, "campaign": 5}, "module is 21"),
        ({"module": 22, "campaign": 11}, "111 or 112"),
    ],
)
def test_bad_options_make_no_request(archive, options, message):
    with pytest.raises(everest.InputError, match=message):
        everest.fetch(**options)
    assert not archive.requests


@pytest.mark.parametrize(
    ("variable", "text"),
    [("EVEREST_TIMEOUT", "soon"), ("EVEREST_TIMEOUT", "0"), ("EVEREST_MAST_URL", "127.0.0.1"),
     ("EVEREST_VIZIER_URL", "http://127.0.0.1:port")],
)  # fmt: skip
def test_bad_settings(monkeypatch, variable, text):
    monkeypatch.setenv(variable, text)
    with pytest.raises(everest.InputError, match=f"{variable} is '{text}'"):
        everest.fetch(ONE)


def test_a_module(monkeypatch):
    assert names(everest.fetch(campaign=5, module=22)) == [f"{ONE}-c05_l", f"{MANY}-c05_l"]
    assert names(everest.fetch(campaign=5, module=22, cadence="short")) == [f"{MANY}-c05_s"]
    assert names(everest.fetch(campaign=111, module=22)) == [f"{HALVED}-c111_l"]
    with pytest.raises(everest.InputError, match="lists no long cadence pixel file on module 3"):
        everest.fetch(campaign=5, module=3)
    unplug(monkeypatch)
    assert len(everest.fetch(campaign=5, module=22)) == 2


def test_rows_that_the_search_should_have_left_out_are_dropped(archive):
    blank = {"Campaign": "5", "KEP Mag": "", "RA (J2000)": None, "Dec (J2000)": None}
    rows = [blank | {"K2 ID": str(ONE), "Module": "22"}, blank | {"K2 ID": ELSEWHERE, "Module": 7}]
    in_hours = [rows[0] | {"Module": 7, "RA (J2000)": "08 40 21.5"}]
    archive.faults["search.php"] = [b'[{"other": 1}]', json.dumps(in_hours).encode(), json.dumps(rows).encode()]
    assert names(everest.fetch(campaign=5, module=7)) == [f"{ELSEWHERE}-c05_l"]
    archive.faults["search.php"] = [json.dumps([rows[0] | {"K2 ID": HALVED, "Campaign": "11"}]).encode()]
    assert names(everest.fetch(campaign=112, module=22)) == [f"{HALVED}-c112_l"]


def test_the_request_to_vizier(archive):
    """The terms, and their order, are those that astroquery 0.4.12 sends for the same cone."""
    archive.sources = {ONE: (11.5, 130.125, -5.5), MANY: (17.0, 130.125, -5.5), HALVED: (12.0, 130.125, 5.5)}
    assert [star.id for star in catalogue.cone(client.Client(), 130.125, -5.5, 20 / 3600, 16.0)] == [ONE]
    assert archive.forms == [
        "-source=IV/34/epic\n-out.max=unlimited\n-out=ID,Kpmag,RAJ2000,DEJ2000\nKpmag=<16\n"
        "-c=130.12500000-5.50000000\n-c.rd=0.00555556\n-out.meta=huD\n-out.form=mini\n-oc.form=d"
    ]
    assert [star.id for star in catalogue.cone(client.Client(), 130.125, -5.5, 20 / 3600)] == [ONE, MANY]


def test_the_brief_half_of_campaign_10_is_not_suggested(archive, tmp_path):
    archive.add_pixels(*write_field(tmp_path, Field(cadences=40, campaign=101), [Star(HALVED, 13)], compress=True))
    with pytest.raises(everest.InputError, match="campaigns 101, 102. Choose one, as with campaign=102"):
        everest.fetch(HALVED, campaign=10)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_in_a_file(encoding):
    Path("list.csv").write_text(f'# mine\nK2 ID,note\n"EPIC {ONE}",é\n\n{ELSEWHERE} # faint\n', encoding)
    assert names(everest.fetch("list.csv")) == [f"{ONE}-c05_l", f"{ELSEWHERE}-c05_l"]
    Path("list.csv").write_text(f"{ONE}\n20136706\n", encoding)
    with pytest.raises(everest.InputError, match="list.csv, line 2: '20136706' is not an EPIC number"):
        everest.fetch("list.csv")


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nMy stars\nKp;EPIC\nmag;-\n11.6;{0}\n12;{1}",
        ",EPIC ID,Kp\n0,{0}.0,11.6\n1,,\n2,{1}.0,12",  # as pandas saves a column with a gap
        "\tEPIC\n0\t{0}\n1\t{1}",
        "name\tEPIC\nK2-3\t{0}\n\t{1}",
        "id,epic_name\n{0},EPIC {0}\n{1},",
        "Campaign 5 targets, EPIC ID\n{0}\n{1}",
        ",my list\nK2 ID,Kp\n{0},11\n{1},12",
        "K2 ID,epic_kepmag\n\t{0},11.6\n{1},12",
        *(f"{{0}}{separator}{{1}}" for separator in (",", ", ", ";", "\t", " ", " | ")),
        "EPIC\nEPIC {0}, EPIC {1},",
        "my stars,,\n{0},{1}.0,",
        "['{0}',\n '{1}']",
        "EPIC,Kp\n{0} {1},12",
        "EPIC,TIC\n{0},211000002\n{1},38846515",
        "TIC,K2 ID\n211000002,{0}\n38846515,{1}",
    ],
)
def test_a_list_as_programs_save_it(text):
    Path("list.csv").write_text(text.format(ONE, ELSEWHERE))
    assert names(everest.fetch("list.csv")) == [f"{ONE}-c05_l", f"{ELSEWHERE}-c05_l"]


@pytest.mark.parametrize("text", ["{0},11.6,{1}", "{0},{1},20136706", "{0},20100004", "my stars, faint\n{0},{1}"])
def test_a_number_that_is_passed_over_is_reported(text):
    Path("list.csv").write_text(text.format(ONE, ELSEWHERE))
    with pytest.warns(everest.EverestWarning, match="list.csv, line .: numbers that may be meant as stars"):
        assert names(everest.fetch("list.csv")) == [f"{ONE}-c05_l"]


@pytest.mark.parametrize("text", [f"targets\nK2-3\n{ONE}", f"targets\nSirius,{MANY}\n{ONE}", f"{ONE}\nSirius"])
def test_a_star_is_never_taken_for_a_title(text):
    Path("list.csv").write_text(text)
    with pytest.raises(everest.InputError, match="line 2: .* is not an EPIC number"):
        everest.fetch("list.csv")


@pytest.mark.parametrize("fault", [429, 500, 503, "drop", "cut", "cut unannounced", "flip", HTML, b""], ids=repr)
def test_a_passing_fault_is_retried(archive, pixel_files, fault):
    archive.faults[NAME] = [fault] * 2
    (path,) = everest.fetch(ONE, campaign=5)
    assert path.read_bytes() == pixel_files[NAME].read_bytes()
    assert archive.count(NAME) == 3


@pytest.mark.parametrize("fault", [503, "cut", HTML, b"[]", b'{"status": "ERROR", "msg": "deadlock"}'], ids=repr)
def test_a_search_is_retried(archive, fault):
    archive.faults["invoke"] = [fault]
    assert names(everest.fetch(ONE)) == [f"{ONE}-c05_l"]
    assert archive.count("invoke") == 2


@pytest.mark.parametrize("fault", ["hang", "stall", "trickle"])
def test_a_slow_reply_times_out(archive, monkeypatch, fault):
    monkeypatch.setenv("EVEREST_TIMEOUT", "0.3")
    monkeypatch.setattr(client, "_ATTEMPTS", 2)
    archive.faults[NAME] = [fault] * 2
    with pytest.raises(everest.EverestError, match="2 attempts, the last with .*timed out"):
        everest.fetch(ONE, campaign=5)


def test_a_portal_that_never_finishes_is_given_up_on(archive):
    archive.polls = 1000
    with pytest.raises(everest.EverestError, match="did not finish"):
        everest.fetch(ONE)


def test_waits_grow_and_nothing_unchecked_is_kept(archive, pixel_files):
    whole = gzip.decompress(pixel_files[NAME].read_bytes())
    another_star = pixel_files[f"ktwo{MANY}-c05_lpd-targ.fits.gz"].read_bytes()
    archive.faults[NAME] = ["cut", "flip", whole[: whole.index(b"XTENSION= 'IMAGE")], HTML, another_star]
    with pytest.raises(everest.EverestError, match=f"EPIC {ONE}: .*5 attempts, .* the file is of EPIC {MANY}"):
        everest.fetch(ONE, campaign=5)
    assert archive.waits == [0, 2, 4, 8]
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_retry_after_is_obeyed_within_reason(archive):
    archive.faults[NAME] = [(429, 7), (503, "whenever"), (429, 3600)]
    with pytest.raises(everest.EverestError, match="busy .HTTP 429.* in 3600 s"):
        everest.fetch(ONE, campaign=5)
    assert archive.waits == [7, 2]


def test_a_refusal_is_not_retried(archive):
    archive.faults[NAME] = [403]
    with pytest.raises(everest.EverestError, match="HTTP 403"):
        everest.fetch(ONE, campaign=5)
    assert archive.count(NAME) == 1


def test_a_service_that_keeps_failing_is_left_alone(archive):
    archive.faults["targ.fits"] = [503] * 1000
    with pytest.raises(everest.EverestError, match="20 of 20 stars failed"):
        everest.fetch(range(ONE, ONE + 20), campaign=5)
    assert len(archive.requests) == 15


def test_no_network_is_reported_without_waiting(archive, monkeypatch):
    unplug(monkeypatch)
    with pytest.raises(everest.EverestError, match=r"cannot be reached \(.*refused.*\). Check the network"):
        everest.fetch(ONE)
    assert not archive.waits


@pytest.mark.parametrize("damage", [lambda b: b[:100], lambda b: b"", lambda b: b[:-20] + bytes(20)])
def test_a_damaged_cache_is_fetched_again(pixel_files, monkeypatch, damage):
    (path,) = everest.fetch(ONE)
    for cached in [path, *Path("cache").rglob("*.json")]:
        cached.write_bytes(damage(cached.read_bytes()) + b"?")
    with monkeypatch.context() as offline:
        unplug(offline)
        with pytest.raises(everest.EverestError, match="is damaged, and .* cannot be reached"):
            everest.fetch(ONE, campaign=5)
    assert everest.fetch(ONE)[0].read_bytes() == pixel_files[NAME].read_bytes()


def test_a_cache_that_cannot_be_written(archive):
    Path("cache").touch()
    with pytest.raises(everest.EverestError, match="cannot write the file"):
        everest.fetch(ONE, campaign=5)
    assert archive.count(NAME) == 1


def test_progress(capsys):
    everest.fetch(ELSEWHERE)
    assert not capsys.readouterr().err
    everest.fetch(ONE, progress=True)
    assert f"{NAME}:   0%" in capsys.readouterr().err


def test_the_command_goes_on_after_a_bad_star(pixel_files, capsys):
    assert main(["fetch", str(MANY), f"EPIC {ONE}", "-o", "out"]) == 1
    out, err = capsys.readouterr()
    assert out == f"out/{NAME}\n"
    assert "campaigns 0, 5, 16" in err
    assert main(["fetch", "--campaign", "5", "--module", "22", "-o", "out"]) == 0
    assert len(os.listdir("out")) == 2
    assert Path("out", NAME).read_bytes() == pixel_files[NAME].read_bytes()


def test_a_valid_file_in_the_output_folder_is_never_replaced(pixel_files):
    content = pixel_files[NAME].read_bytes()
    Path(NAME).write_bytes(gzip.decompress(content))
    with pytest.raises(everest.InputError, match="another version"):
        everest.fetch(ONE, output=".")
    assert Path(NAME).read_bytes() == gzip.decompress(content)
    Path(NAME).write_bytes(content[:500])
    assert everest.fetch(ONE, output=".")[0].read_bytes() == content


def test_the_suite_refuses_other_hosts_before_any_real_call(
    tmp_path_factory,
):
    """A fresh copy of the guard is put over recorders, so nothing could leave even if it were broken."""
    from conftest import loopback_only

    assert socket.getaddrinfo.__name__ == "guarded_lookup"
    reached = []
    with pytest.MonkeyPatch.context() as patch, socket.socket() as unused:
        patch.setattr(socket.socket, "connect", lambda _, address: reached.append(address[0]))
        patch.setattr(socket.socket, "connect_ex", lambda _, address: reached.append(address[0]))
        patch.setattr(socket, "getaddrinfo", lambda host, *_: reached.append(host))
        for _ in loopback_only.__wrapped__(tmp_path_factory):
            for connect in (unused.connect, unused.connect_ex):
                with pytest.raises(ConnectionRefusedError, match="only loopback"):
                    connect(("192.0.2.1", 80))
                connect(("127.0.0.1", 80))
            with pytest.raises(socket.gaierror, match="only loopback"):
                socket.getaddrinfo("archive.invalid", 443)
    assert reached == ["127.0.0.1"] * 2
