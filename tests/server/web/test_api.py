import csv
import io
import json
import re

from prometheus_client.parser import text_string_to_metric_families

from driveagent.collector.sources.bit_errors import summarize, with_limit
from driveagent.collector.sources.histogram_files import parse_histograms
from driveagent.server.web import drive_documents, history_documents, host_documents, sort_documents
from tests.server.harness import DAY, HOSTILE, NOON, alert, drive, reading, scored


def test_pages_follow_each_other_without_a_gap_or_a_double(fleet):
    fleet.send(*(reading(drive(f"Z{number:03}")) for number in range(205)))
    first = fleet.get("drives", kind="hdd")
    assert (len(first["items"]), first["total"], first["next"]) == (
        100,
        205,
        "/api/v1/drives?kind=hdd&offset=100",
    )
    assert fleet.serials("drives", limit=41) == [f"Z{number:03}" for number in range(205)]
    assert fleet.get("drives", offset=999) == {"items": [], "total": 205, "next": None, "ignored": []}
    assert "201 to 205 of 205" in fleet.page("/drives?offset=200")
    for query in ("limit=1001", "offset=-1", "level=bad"):
        refused = fleet.operator.get(f"{fleet.url}/api/v1/drives?{query}")
        assert (refused.status_code, refused.json()["error"][:5]) == (422, query[:5])


def test_drives_are_found_by_words_host_model_and_level(fleet):
    fleet.send(reading(drive("AB1", "warning")), reading(drive("AB2", model="HGST 100%")))
    fleet.send(reading(drive("CD3", "critical")), host="beta")
    assert fleet.serials("drives", q="ab") == ["AB1", "AB2"]
    assert fleet.serials("drives", q="st4000 BET") == ["CD3"]
    assert fleet.serials("drives", q="%") == fleet.serials("drives", model="HGST 100%") == ["AB2"]
    assert fleet.serials("drives", host="alpha", level="warning,critical") == ["AB1"]
    assert fleet.serials("replace-list", level="critical") == ["CD3"]


def test_openapi_describes_what_each_list_really_gives(make_fleet):
    fleet = make_fleet(top_percent={"hdd": 100})
    mirror = {"type": "md", "name": "md0", "state": "degraded", "redundancy": 0}
    sick = scored("Z1", 0.3, level="critical", why="x", arrays=[mirror])
    fleet.send(
        alert("opened", sick, NOON - DAY),
        reading(sick, NOON - DAY),
        known_orders=["poll"],
        tags={"site": "fra"},
    )
    fleet.run_jobs()
    fleet.act("hosts/id-alpha/poll")
    fleet.act("drives/ST4000_Z1/note", note="ticket 7")
    fleet.act("tags/site=fra/mute", duration="1h")
    described = fleet.get("openapi.json")
    modules = (drive_documents, history_documents, host_documents, sort_documents)
    models = {name: model for module in modules for name, model in vars(module).items()}

    def schema(reference):
        return described["components"]["schemas"][reference["$ref"].rpartition("/")[2]]

    paths = [
        path for path, methods in described["paths"].items() if path.startswith("/api/") and "get" in methods
    ]
    assert len(paths) == 15
    for path in paths:
        promised = schema(
            described["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        )
        given = fleet.get(path.removeprefix("/api/v1/").format(drive_id="ST4000_Z1", host_id="id-alpha"))
        assert given.keys() == promised["properties"].keys()
        if path.endswith("network-scores"):
            assert given["items"] == []  # the config names no network; their own tests fill this list
        elif "items" in given:
            item = schema(promised["properties"]["items"]["items"])
            assert given["items"][0].keys() == item["properties"].keys()
            models[item["title"]].model_validate(given["items"][0])


def test_text_from_drives_and_hosts_stays_text_on_every_page(make_fleet):
    fleet = make_fleet(top_percent={"hdd": 100})
    texts = dict.fromkeys(("name", "model", "source", "firmware", "bundle", "why"), HOSTILE)
    sick = scored(HOSTILE, 0.3, level="critical", signals={HOSTILE: 1}, raw={HOSTILE: HOSTILE}, **texts)
    fleet.send(
        alert("opened", sick, NOON - DAY, HOSTILE),
        reading(sick, NOON - DAY),
        host=HOSTILE,
        poll={"problems": [HOSTILE]},
        tags={HOSTILE: HOSTILE},
    )
    fleet.run_jobs()
    for path in (
        "/",
        f"/drives?q={HOSTILE}",
        "/hosts",
        "/alerts",
        "/fleet",
        "/ranking",
        f"/drives/{fleet.items('drives')[0]['id']}",
    ):
        page = fleet.page(path)
        assert "&lt;script&gt;" in page
        assert not re.search(r"<script|<img src=x|(src|href|action)=\"(https?:|//)", page)


def test_a_drives_page_draws_its_bit_errors_and_names_the_die_at_the_limit(fleet):
    histogram = {
        "serial": "Z1",
        "pe_cycles": 800,
        "frame_bytes": 4096,
        "dies": {"0": [5000, 20], "1": [7] + [0] * 253 + [1]},
    }
    summary = with_limit(summarize(parse_histograms(json.dumps(histogram).encode(), "test")), 254)
    fleet.send(
        reading(drive(raw={"bit_errors": summary})),
        reading(drive("Z2", raw={"bit_errors": {"dies": [{"bins": [-1, "x"]}, 3]}})),
    )
    page = fleet.page("/drives/ST4000_Z1")
    assert re.findall(r'shade-([1-6])" title="(.*?)"', page) == [
        ("4", "5,020 frames"),
        ("1", "7 frames"),
        ("1", "1 frame"),
    ]
    assert page.count("254, at the limit") == 1
    assert "Bit errors by die" in fleet.page("/drives/ST4000_Z2")


def test_the_csv_export_follows_the_filter_and_holds_no_formula(fleet):
    fleet.send(
        reading(drive("=1+1", "critical", why="-2 → 3", model='x;"=cmd', source=" @SUM(1)", risk=0.25)),
        host="+1",
    )
    fleet.send(reading(drive("Z2", "warning")), reading(drive("Z3")))

    def rows(path):
        return list(csv.DictReader(io.StringIO(fleet.page(path).removeprefix("\ufeff"))))

    assert [row["serial"] for row in rows("/replace-list.csv")] == ["'=1+1", "Z2"]
    assert [row["serial"] for row in rows("/drives.csv?host=alpha")] == ["Z2", "Z3"]
    (row,) = rows("/drives.csv?level=critical")
    cells = [row[name] for name in ("host", "source", "model", "reasons", "risk")]
    assert cells == ["'+1", "' @SUM(1)", "x;'=cmd", "'-2 → 3", "0.25"]


def test_metrics_count_drives_hosts_alerts_and_events(fleet):
    events = [alert("opened", drive(level="critical")), reading(drive("Z2")), reading({})]
    fleet.send(*events)
    fleet.send(*events)
    fleet.run_jobs()
    samples = {
        (sample.name.removeprefix("driveagent_server_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(fleet.page("/metrics"))
        for sample in family.samples
    }
    assert (
        samples["drives", "hdd", "critical"]
        == samples["hosts", "reporting"]
        == samples["alerts", "critical"]
        == 1
    )
    assert [samples["events_total", result] for result in ("stored", "repeated", "rejected")] == [2, 2, 2]
    assert samples["job_success_timestamp_seconds", "sort"] == NOON


def test_a_body_that_is_sent_as_a_form_is_told_its_type(fleet):
    fleet.send(reading(drive()))

    reply = fleet.operator.post(
        f"{fleet.url}/api/v1/drives/ST4000_Z1/mark", data={'{"outcome": "failed"}': ""}
    )

    assert reply.json() == {"error": "send the body as `Content-Type: application/json`"}


def test_the_list_shows_no_risk_where_a_rule_alone_is_critical(fleet):
    failing = [{"code": "firmware_failing", "text": "failing", "level": "critical", "predicted": False}]
    fleet.send(
        reading(scored("Z1", 0.004, level="critical", reasons=failing)),
        reading(scored("Z2", 0.61, level="critical", why="grows")),
    )

    assert re.findall(r"<b>([\d.]+%)</b>", fleet.page("/")) == ["61%"]


def test_the_risk_column_holds_a_probability_or_nothing(fleet):
    unvalidated = {"risk": None, "validated": False, "level": "warning", "why": "grows"}
    fleet.send(
        reading(scored("Z1", 0.005, kind="nvme", **unvalidated)),
        reading(scored("Z2", 0.3, **unvalidated)),
        reading(scored("Z3", 0.45, level="warning", why="grows")),
    )
    cells = re.findall(r'<td class="number">(.*?)</td>', fleet.page("/"), re.DOTALL)
    assert [re.sub("<.*?>", "", each).strip() for each in cells] == ["45%", "–", "–"]
