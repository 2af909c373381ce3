"""K2's files and catalogues over the network. Hands on cached files.

A star's campaigns come from the portal's `Mast.Caom.Filtered`, and the targets around it from
`Mast.Caom.Filtered.Position`. A module's targets come from `/k2/data_search/search.php`, nearby sources from VizieR's
`IV/34/epic`, and the survey image from `/cgi-bin/dss_search`. The files lie under `/missions/k2/target_pixel_files`,
`/hlsps/k2sff` and `/hlsps/everest/v2`.

The tests' server models its replies on those that astroquery, lightkurve, k2plr and k2mosaic read. Its rows for Kepler
and TESS follow what lightkurve reads, not what MAST was seen to send.
"""

from .bulk import fetch
from .products import published

__all__ = ["fetch", "published"]
