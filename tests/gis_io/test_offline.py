"""Files that point to a server on this machine, which must never hear from a reader."""

import contextlib
import json
import os
import socketserver
import sqlite3
import subprocess
import sys
import threading
import urllib.request
import zipfile

import numpy as np
import pytest
import rasterio

from sitscape.gis_io import read_layer, read_raster, read_table, write_layer, write_raster
from sitscape.population.errors import InputError
from sitscape.spatial import Grid, Raster, TrapNetwork

POINT = "<Placemark><name>{}</name><Point><coordinates>7,45</coordinates></Point></Placemark>"
RASTER_VRT = (
    '<VRTDataset rasterXSize="50" rasterYSize="50"><VRTRasterBand dataType="Byte" band="1">'
    "<SimpleSource><SourceFilename>/vsicurl/{url}.tif</SourceFilename></SimpleSource>"
    "</VRTRasterBand></VRTDataset>"
)
LINKING = [
    RASTER_VRT,
    '<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>/vsicurl/{url}.shp</SrcDataSource>'
    "</OGRVRTLayer></OGRVRTDataSource>",
    "<OGRWFSDataSource><URL>{url}</URL></OGRWFSDataSource>",
    "<kml><NetworkLink><Link><href>{url}</href></Link></NetworkLink></kml>",
    '<!DOCTYPE kml [<!ENTITY far SYSTEM "{url}">]><kml>' + POINT.format("&far;") + "</kml>",
]


@pytest.fixture
def url(monkeypatch):
    calls = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            calls.append(self.request.recv(4096))
            self.wfile.write(b"HTTP/1.0 204 No Content\r\n\r\n")

    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_address[1]}/a"
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).close()
        assert calls.pop().startswith(b"GET /a")
        yield address
        server.shutdown()
    assert not calls


def test_addresses_are_not_files(url):
    for path in (f"{url}.csv", f"/vsicurl/{url}.gpkg", f"zip+{url}.zip"):
        for read in (read_layer, read_raster, read_table):
            with pytest.raises(InputError, match="There is no file"):
                read(path)


def test_formats_that_link_are_refused_under_any_name(url, saved, tmp_path):
    for content in LINKING:
        for suffix in ("vrt", "tif", "shp", "gpkg", "geojson", "kml", "csv"):
            path = saved(content.format(url=url), f"a.{suffix}")
            with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
                archive.write(path, path.name)
            for read, file in (
                (read_layer, path),
                (read_raster, path),
                (read_layer, archive.filename),
            ):
                with pytest.raises(InputError):
                    read(file)


def test_links_in_readable_files_are_not_followed(url, saved, notes):
    link = f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"
    kml = f'<!DOCTYPE kml SYSTEM "{url}"><kml>{link}{POINT.format("A")}</kml>'
    assert len(read_layer(saved(kml, "a.kml"))) == 1 and "links to other files" in notes()
    crs = {"type": "link", "properties": {"href": url, "type": "proj4"}}
    point = {"type": "Point", "coordinates": [7.5, 45.5], "crs": crs}
    assert len(read_layer(saved(json.dumps(point), "a.geojson"))) == 1
    with pytest.raises(InputError, match="not a known coordinate system"):
        read_layer(saved(json.dumps(point), "a.geojson"), crs=url)


def test_a_geopackage_that_links_is_refused(url, tmp_path):
    write_layer(TrapNetwork([(0, 0)]).to_geodataframe(), tmp_path / "a.gpkg")
    with contextlib.closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        sql = f"CREATE VIRTUAL TABLE far USING VirtualOGR('/vsicurl/{url}.shp')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, ?)", [sql])
    with pytest.raises(InputError, match="links to data outside"):
        read_layer(tmp_path / "a.gpkg")


def test_a_rasters_companions_are_not_followed(url, saved, tmp_path):
    path = tmp_path / "a.tif"
    write_raster(Raster(Grid(0, 0, 10, 100, 100), np.full((100, 100), 0.5)), path)
    assert np.nanmean(read_raster(path, max_cells=100).values) == pytest.approx(
        0.5, rel=1e-15, abs=0
    )
    for suffix in ("ovr", "msk"):
        companion = saved(RASTER_VRT.format(url=url), f"a.tif.{suffix}")
        with pytest.raises(InputError, match="is not a TIFF"):
            read_raster(path, max_cells=100)
        companion.unlink()
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}.tif</MDI></Metadata>'
    companion = saved(f"<PAMDataset>{item}</PAMDataset>", "a.tif.aux.xml")
    with pytest.raises(InputError, match="links to another file"):
        read_raster(path, max_cells=100)
    companion.unlink()
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}.tif")
    with pytest.raises(InputError, match="links to another file"):
        read_raster(path, max_cells=100)


def test_proj_fetches_no_grids_though_its_environment_allows_it(url, saved, tmp_path):
    write_raster(Raster(Grid(4e5, 3e5, 10, 2, 2, "EPSG:27700"), np.eye(2)), tmp_path / "a.tif")
    table = saved("x,y\n400000,300000\n")
    code = (
        "import sys; from sitscape.gis_io import read_raster, read_traps;"
        "read_traps(sys.argv[1], crs=27700, to_crs=32630); read_raster(sys.argv[2], to_crs=32630)"
    )
    settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url}
    settings["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path)
    command = [sys.executable, "-c", code, table, tmp_path / "a.tif"]
    subprocess.run(command, env=os.environ | settings, check=True, timeout=100)
