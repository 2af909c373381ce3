"""A loopback stand-in for MAST, its portal and VizieR, with replies shaped like theirs, and faults on demand."""

import io
import json
import re
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from everest_native._archive import client, searches

VARIABLES = ("EVEREST_ARCHIVE_URL", "EVEREST_MAST_URL", "EVEREST_VIZIER_URL")
WHOLE = {91: 9, 92: 9, 101: 10, 102: 10, 111: 11, 112: 11}
HTML = b"<!DOCTYPE html><html><body>Down for maintenance</body></html>"
VOTABLE = """<?xml version="1.0" encoding="UTF-8"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">
<INFO ID="MaxTuples" name="-out.max" value="unlimited"/>
%s
</VOTABLE>"""
VIZIER_ERROR = (VOTABLE % '<INFO name="Error" value="no database"/><INFO name="QUERY_STATUS" value="ERROR"/>').encode()
EPIC_TABLE = """<RESOURCE ID="yCat_4034" name="IV/34"><TABLE ID="IV_34_epic" name="IV/34/epic">
<FIELD name="ID" ucd="meta.id;meta.main" datatype="int" width="9"/>
<FIELD name="Kpmag" ucd="phot.mag;em.opt" datatype="float" width="6" precision="3" unit="mag">
<VALUES null="NaN"/></FIELD>
<FIELD name="RAJ2000" ucd="pos.eq.ra;meta.main" datatype="double" width="10" precision="6" unit="deg"/>
<FIELD name="DEJ2000" ucd="pos.eq.dec;meta.main" datatype="double" width="10" precision="6" unit="deg"/>
<DATA><TABLEDATA>%s</TABLEDATA></DATA></TABLE></RESOURCE>"""


def as_bytes(*hdus):
    buffer = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(buffer)
    return buffer.getvalue()


def k2sff_file(epic, campaign, mask):
    """`mask` is aperture 15. The others are the whole stamp."""
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="Kepler", KEPLERID=epic, CAMPAIGN=campaign)
    masks = np.ones((10, *mask.shape), np.int16)
    masks[5] = mask
    return as_bytes(primary, *(fits.ImageHDU() for _ in range(22)), fits.ImageHDU(masks, name="PRF_APER_TBL"))


def _within(ra, dec, radius, other_ra, other_dec):
    return np.hypot((other_ra - ra) * np.cos(np.radians(dec)), other_dec - dec) <= radius


class Archive:
    def __init__(self):
        self.files = {}  # by path
        self.observations = []  # primary headers
        self.sources = {}  # by EPIC number: Kp, RA, Dec
        self.requests = []  # paths
        self.forms = []  # the bodies of those requests
        self.faults = {}  # by part of a path: what to do to its next requests, in turn
        self.page_size = None  # less than the client asks for
        self.polls = 0  # how often the portal is to say that it is still at work
        self.closing = threading.Event()

    def add_pixels(self, path):
        header = fits.getheader(path)
        epic, campaign = header["KEPLERID"], header["CAMPAIGN"]
        folder = f"c{campaign}/{epic // 100000 * 100000}/{epic % 100000 // 1000 * 1000:05d}"
        self.files[f"/missions/k2/target_pixel_files/{folder}/{path.name}"] = path.read_bytes()
        self.observations.append(header)
        self.sources[epic] = header["KEPMAG"], header["RA_OBJ"], header["DEC_OBJ"]

    def add_light_curve(self, kind, epic, campaign, content):
        root, name = {
            "k2sff": ("k2sff", f"hlsp_k2sff_k2_lightcurve_{epic}-c{campaign:02d}_kepler_v1_llc.fits"),
            "everest": ("everest/v2", f"hlsp_everest_k2_llc_{epic}-c{campaign:02d}_kepler_v2.0_lc.fits"),
        }[kind]
        self.files[f"/hlsps/{root}/c{campaign:02d}/{epic // 100000 * 100000}/{epic % 100000:05d}/{name}"] = content

    def count(self, part):
        return sum(part in path for path in self.requests)

    def reply(self, path, query, body):
        """The body of the reply, or None for 404."""
        if path == "/api/v0/invoke":
            return json.dumps(self._portal(json.loads(dict(parse_qsl(body))["request"]))).encode()
        if path == "/k2/data_search/search.php":
            return self._k2_search(query)
        if path == "/viz-bin/votable":
            return self._vizier(dict(line.partition("=")[::2] for line in body.splitlines()))
        if path == "/cgi-bin/dss_search":
            return self._survey(query)
        return self.files.get(path)

    def _portal(self, request):
        if self.polls:
            self.polls -= 1
            return {"status": "EXECUTING", "msg": "", "data": [], "fields": []}
        rows = [
            {
                "obs_collection": "K2",
                "target_name": f"ktwo{h['KEPLERID']}",
                "sequence_number": WHOLE.get(h["CAMPAIGN"], h["CAMPAIGN"]),
                "t_exptime": 60.0 if h["OBSMODE"].startswith("short") else 1800.0,
                "s_ra": h["RA_OBJ"],
                "s_dec": h["DEC_OBJ"],
            }
            for h in self.observations
        ]
        for wanted in request["params"]["filters"]:
            rows = [row for row in rows if str(row[wanted["paramName"]]) in wanted["values"]]
        if request["service"] == "Mast.Caom.Filtered.Position":
            cone = [float(x) for x in request["params"]["position"].split(",")]
            rows = [row for row in rows if _within(*cone, row["s_ra"], row["s_dec"])]
        size, page = self.page_size or request["pagesize"], request["page"]
        data = rows[(page - 1) * size : page * size]
        paging = {"page": page, "pageSize": size, "pagesFiltered": -(-len(rows) // size), "rows": len(data)}
        fields = [{"name": "target_name", "type": "string"}, {"name": "sequence_number", "type": "int"}]
        return {"status": "COMPLETE", "msg": "", "data": data, "fields": fields, "paging": paging}

    def _k2_search(self, query):
        labels = {"ktc_k2_id": "K2 ID", "sci_campaign": "Campaign", "sci_module": "Module", "kp": "KEP Mag"}
        labels |= {"sci_ra": "RA (J2000)", "sci_dec": "Dec (J2000)"}
        assert (query["action"], query["outputformat"], query["coordformat"]) == ("Search", "JSON", "dec")
        rows = []
        for h in self.observations:
            cells = (h[key] for key in ("KEPLERID", "CAMPAIGN", "MODULE", "KEPMAG", "RA_OBJ", "DEC_OBJ"))
            row = dict(zip(labels, map(str, cells), strict=True)) | {"ktc_target_type": h["OBSMODE"][0].upper() + "C"}
            if all(query.get(key, cell) == cell for key, cell in row.items()):
                rows.append({labels[key]: row[key] for key in query["selectedColumnsCsv"].split(",")})
        return json.dumps(rows).encode() if rows else b"no rows found\n"

    def _vizier(self, query):
        assert (query["-source"], query["-out"]) == ("IV/34/epic", "ID,Kpmag,RAJ2000,DEJ2000")
        cone = [*map(float, re.fullmatch(r"([\d.]+)([+-][\d.]+)", query["-c"]).groups()), float(query["-c.rd"])]
        faintest = float(query.get("Kpmag", "<99").removeprefix("<"))
        rows = "".join(
            f"<TR><TD>{epic}</TD><TD>{kp or ''}</TD><TD>{ra:.6f}</TD><TD>{dec:+.6f}</TD></TR>"
            for epic, (kp, ra, dec) in self.sources.items()
            if _within(*cone, ra, dec) and (kp or 0) < faintest
        )
        return (VOTABLE % (EPIC_TABLE % rows if rows else "")).encode()

    def _survey(self, query):
        """Every source as a blob, on a plate of 1 arcsecond pixels that is turned and mirrored."""
        assert (query["v"], query["f"], query["e"]) == ("poss2ukstu_red", "fits", "J2000")
        size = 60 * int(query["w"])
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
        wcs.wcs.crval, wcs.wcs.crpix = (float(query["r"]), float(query["d"])), (size / 2, size / 2)
        wcs.wcs.cd = np.array([[0.8, -0.6], [0.6, 0.8]]) / 3600
        y, x = np.mgrid[:size, :size]
        image = np.full((size, size), 3000.0)
        for kp, ra, dec in self.sources.values():
            column, row = wcs.wcs_world2pix(ra, dec, 0)
            if kp and 0 < column < size and 0 < row < size:
                image += 1000 * (25 - kp) * np.exp(-((x - column) ** 2 + (y - row) ** 2) / 4)
        plate = fits.PrimaryHDU(image.astype(np.int16), wcs.to_header())
        plate.header["SKEW"] = "twice"  # as on the survey's plates, a card against the standard
        return as_bytes(plate).replace(b"'twice   '  ", b"-1.43, -1.51")


class _Handler(BaseHTTPRequestHandler):
    """A fault is a status, (status, Retry-After), bytes to send instead, or one of the words below."""

    def do_GET(self):
        archive, url = self.server.archive, urlsplit(self.path)
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        archive.requests.append(url.path)
        archive.forms.append(form)
        fault = next((due.pop(0) for part, due in archive.faults.items() if part in url.path and due), None)
        if fault == "hang":
            archive.closing.wait(30)
        if fault in ("hang", "drop"):
            return
        body = fault if isinstance(fault, bytes) else archive.reply(url.path, dict(parse_qsl(url.query)), form)
        status, wait = (fault, None) if isinstance(fault, int) else fault if isinstance(fault, tuple) else (200, None)
        if status != 200 or body is None:
            status, body = 404 if status == 200 else status, HTML
        self.send_response(status)
        if wait is not None:
            self.send_header("Retry-After", str(wait))
        if fault != "cut unannounced":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with suppress(ConnectionError):  # the client may have seen enough
            self._send(body, fault, archive.closing)

    do_POST = do_GET

    def _send(self, body, fault, closing):
        half = len(body) // 2
        if fault == "trickle":
            while not closing.wait(0.01):
                self.wfile.write(b" ")
        elif fault == "flip":
            self.wfile.write(body[:half] + bytes([body[half] ^ 1]) + body[half + 1 :])
        else:
            self.wfile.write(body[:half] if fault in ("cut", "cut unannounced", "stall") else body)
        if fault == "stall":
            closing.wait(30)

    def log_message(self, *_):
        pass


def point_at(monkeypatch, port):
    for variable in VARIABLES:
        monkeypatch.setenv(variable, f"http://127.0.0.1:{port}")


def unplug(monkeypatch):
    """No network, at the same addresses: requests go by a proxy on loopback, whose port is held and never listens."""
    closed = socket.socket()
    closed.bind(("127.0.0.1", 0))
    _held.append(closed)
    for variable in ("http_proxy", "https_proxy"):
        monkeypatch.setenv(variable, f"http://127.0.0.1:{closed.getsockname()[1]}")


_held = []


@contextmanager
def serving(monkeypatch, folder, pixel_files):
    """An archive that every endpoint points at. Its `waits` lists the client's sleeps, which are skipped.

    The test runs in `folder`, with the cache under it.
    """
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    archive = server.archive = Archive()
    archive.waits = []
    for path in pixel_files:
        archive.add_pixels(path)
    point_at(monkeypatch, server.server_port)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("EVEREST_CACHE", str(folder / "cache"))
    monkeypatch.delenv("EVEREST_TIMEOUT", raising=False)
    clock = type("Clock", (), {"sleep": archive.waits.append, "monotonic": client.time.monotonic})
    monkeypatch.setattr(client, "time", clock)
    monkeypatch.setattr(searches, "time", clock)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield archive
    finally:
        archive.closing.set()
        server.shutdown()
        server.server_close()
        thread.join()
        while _held:
            _held.pop().close()
