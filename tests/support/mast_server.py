"""A stand-in for MAST on loopback, which the real lightkurve and astroquery talk to.

The layout of its replies is that of recorded ones. The rows for Kepler and TESS follow what lightkurve reads.
"""

import io
import json
import math
import threading
import zipfile
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

_TYPES = {str: "string", int: "int", float: "float"}
_TEXT_COLUMNS = ("project", "dataproduct_type", "target_name", "provenance_name", "sequence_number")


@dataclass
class Listed:
    names: tuple
    position: tuple
    tic: dict = field(default_factory=dict)
    files: list = field(default_factory=list)  # (project, author, target_name, season, exposure, file name, bytes)
    cutouts: dict = field(default_factory=dict)  # bytes by sector


def _table(rows, columns):
    fields = [{"name": name, "type": _TYPES[kind]} for name, kind in columns.items()]
    return {"status": "COMPLETE", "msg": "", "data": rows, "fields": fields, "paging": {"page": 1, "pagesFiltered": 1}}


class Mast:
    """`faults` maps a part of a request's address to 503 or "cut". `downloads` lists the files that were sent."""

    def __init__(self, stars):
        self.stars, self.faults, self.downloads = stars, {}, []
        self.files = [(star, *each) for star in stars for each in star.files]
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                fault = next((kind for part, kind in outer.faults.items() if part in self.path + body), None)
                reply = b"" if fault == 503 else outer.reply(self.command, urlsplit(self.path), body)
                reply = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
                self.send_response(503 if fault == 503 else 200)
                if fault != "cut silently":
                    self.send_header("Content-Length", str(len(reply)))
                self.end_headers()
                if self.command != "HEAD":
                    self.wfile.write(reply[: len(reply) // 2] if fault else reply)

            do_GET = do_POST = do_HEAD = answer

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def redirect(self, patch):
        """astroquery keeps its addresses in class attributes, in instances and in a literal."""
        from astroquery.mast import Catalogs, Observations, conf, discovery_portal, services, utils

        for holder in (discovery_portal.PortalAPI, services.ServiceAPI):
            for name, address in list(vars(holder).items()):
                if name.endswith("_URL"):
                    patch.setattr(holder, name, address.replace(conf.server, self.address))
        request = utils._simple_request
        patch.setattr(utils, "_simple_request", lambda url, *rest: request(self.address + urlsplit(url).path, *rest))
        patch.setattr(Observations, "_cloud_enabled_explicitly", False, raising=False)
        for each in (Observations, Catalogs):
            patch.setattr(each._portal_api_connection, "_column_configs", {})

    def near(self, ra, dec):
        return [star for star in self.stars if math.dist(star.position, (float(ra), float(dec))) < 0.01]

    def reply(self, method, address, body):
        query = {name: values[0] for name, values in parse_qs(f"{address.query}&{body}").items()}
        last = address.path.rpartition("/")[2]
        if last == "query":
            return self.resolve(query["name"].lower())
        if last == "columnsconfig":
            return {name: {"vot.datatype": "char"} for name in _TEXT_COLUMNS} | {"t_exptime": {"type": "float"}}
        if last == "invoke":
            return self.portal(json.loads(query["request"]))
        if last == "file":
            (content,) = (each[-1] for each in self.files if query["uri"].endswith(each[-2]))
            self.downloads += [query["uri"].rpartition("/")[2]] * (method == "GET")
            return content
        (star,) = self.near(query["ra"], query["dec"])
        if last == "sector":
            rows = [{"sectorName": f"tess-s{n:04d}-1-1", "sector": n, "camera": 1, "ccd": 1} for n in star.cutouts]
            return {"results": rows}
        self.downloads.append(f"cutout {query['sector']} of {query['x']}")
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr("tess-any-name_astrocut.fits", star.cutouts[int(query["sector"])])
        return packed.getvalue()

    def resolve(self, name):
        places = [star.position for star in self.stars if name in map(str.lower, star.names)]
        places += [tuple(map(float, name.split(",")))] if "," in name else []
        found = [{"searchString": name, "resolver": "TIC", "ra": ra, "decl": dec} for ra, dec in places]
        return {"resolvedCoordinate": found, "status": ""}

    def portal(self, request):
        service, given = request["service"], request["params"]
        if service.startswith("Mast.Catalogs"):
            rows = [
                star.tic | {"ra": star.position[0], "dec": star.position[1]}
                for star in self.near(given["ra"], given["dec"])
                if star.tic
            ]
            numbers = ("ra", "dec", "Tmag", "rad", "e_rad", "rho", "e_rho", "pmRA", "pmDEC")
            return _table(rows, {"ID": str, "disposition": str} | dict.fromkeys(numbers, float))
        if service == "Mast.Caom.Products":
            rows = [self.product(int(number)) for number in given["obsid"].split(",")]
            return _table(rows, {name: type(cell) for name, cell in rows[0].items()})
        rows = [self.observation(number) for number in range(len(self.files))]
        rows += [
            self.observation(0) | {"target_name": "TESS FFI", "project": "TESS", "dataproduct_type": "image"}
            | {"sequence_number": sector, "t_exptime": 1425.6, "s_ra": star.position[0], "s_dec": star.position[1]}
            for star in self.stars for sector in star.cutouts
        ]  # fmt: skip
        columns = {name: type(cell) for name, cell in rows[-1].items()} | {"sequence_number": int}
        for wanted in (each for each in given["filters"] if each["paramName"] in _TEXT_COLUMNS):
            rows = [row for row in rows if str(row[wanted["paramName"]]) in wanted["values"]]
        if "position" in given:  # any file whose pixels cover it
            places = [star.position for star in self.near(*given["position"].split(",")[:2])]
            rows = [row | {"distance": 0.0} for row in rows if (row["s_ra"], row["s_dec"]) in places]
            columns["distance"] = float
        return _table(rows, columns)

    def observation(self, number):
        star, project, author, target, season, exposure, *_ = self.files[number]
        return {
            "obsid": str(number), "obs_id": f"observation-{number}", "obs_collection": project, "project": project,
            "provenance_name": author, "target_name": target, "dataproduct_type": "timeseries", "t_min": 58700.0,
            "sequence_number": None if project == "Kepler" else season, "t_exptime": float(exposure),
            "s_ra": star.position[0], "s_dec": star.position[1],
        }  # fmt: skip

    def product(self, number):
        _, project, _, _, season, _, name, content = self.files[number]
        description = f"Target Pixel Long Cadence (TPL) - Q{season}" if project == "Kepler" else "Target pixel files"
        return {
            "obs_id": f"observation-{number}", "obs_collection": project, "project": project, "size": len(content),
            "productFilename": name, "dataURI": f"mast:{project}/product/{name}", "description": description,
            "productType": "SCIENCE",
        }  # fmt: skip
