"""Gives codes to the warnings that release 0.2.0 and earlier stored as plain text.

This is the only place that reads a warning's text. The phrases are those of the old releases, and never change.
"""

import re
from collections.abc import Iterable

from .warnings import CodedWarning

_PHRASES = {  # the first that matches counts, so those that quote an error come first
    "not_compared": "^not compared",
    "not_searched": "^it was not searched",
    "neighbor_search": "^the neighbours are chosen from|^the search for neighbours|^some neighbours",
    "aperture_fallback": "^the K2SFF aperture cannot|no pipeline aperture",
    "catalogue_unavailable": "nearby sources are left out",
    "survey_image_unavailable": "survey image is left out",
    "aperture_extended": "added to hold its bleed trail",
    "aperture_misses_target": "aperture misses the target",
    "background_corrected": "the sky was subtracted too",
    "background_header": "BACKAPP",
    "background_not_subtracted": "the sky is not subtracted",
    "background_uncertain": "no room to measure the sky",
    "bleed_trail_lost": "bleed trail leaves the stamp",
    "brighter_than_catalogue": "magnitudes brighter than",
    "campaign_assumed": "since the archive gave none",
    "cbv_gap": "^no CBVs for cadences",
    "cosmic_ray_flag_ignored": "^the cosmic ray flag",
    "eclipse_offset": "as in a blend",
    "crowded": "the aperture is crowded",
    "double_peak": "taken as part of the target",
    "drift_removed": "put down to pointing and focus",
    "duration_too_long": "is long for a period",
    "eclipses_masked": "deep transits or eclipses were found",
    "empty_frames": "frames are all zero or NaN",
    "errors_estimated": "the flux errors are all",
    "errors_replaced": "NaN or zero errors",
    "faint_star": "times its noise",
    "fainter_than_catalogue": "magnitudes fainter than",
    "fast_variable": "^the star varies by",
    "few_cadences": "cadences are usable",
    "few_neighbors": "neighbours asked for were found",
    "flux_near_zero": "near or below zero",
    "flux_outdated": "changed after the flux was computed",
    "target_not_detected": "That is no detection",
    "forced_photometry": "forced photometry|on the flank of another star",
    "foreign_light_kept": "too much of the light curve to leave out",
    "pixel_dropout": "of its sensitivity",
    "foreign_light_masked": r"left out \(foreignmask\)",
    "in_bleed_trail": "lies in the bleed trail",
    "lambda_too_large": "double precision fails",
    "nan_cadences": "cadences have NaN in some",
    "nan_pixels": "of the aperture's pixels are",
    "neighbor_gap": "^the neighbour .* has no data",
    "neighbors_compressed": "^a jPLD file holds only",
    "no_cbvs": "too few stars for CBVs",
    "no_neighbors": "no neighbours",
    "no_transit_in_data": "has no transit in the data",
    "one_pixel": "the aperture has one pixel",
    "own_pixels_dropped": "the fit is made without them",
    "padding_changed": "BPAD",
    "period_out_of_range": "outside the range of periods",
    "planet_masked_late": "before this planet was masked",
    "quality_missing": "no cadence is left out for the mission's flags",
    "quality_undefined": "QUALITY is undefined at",
    "saturated_pixels": "the pixels look saturated",
    "scattered_light": "^scattered light ruins",
    "search_incomplete": "stopped at its limit of signals",
    "season_not_undiluted": "not corrected for other stars",
    "seasons_overlap": "a shorter cadence covers",
    "segment_merged": "^a segment had almost no",
    "signal_altered": "take its size from fraw",
    "signal_flagged": "look astrophysical",
    "signal_off_target": "is strongest in pixel|comes from row",
    "t0_period_swapped": "looks like a period",
    "t0_time_system": "^the planet's t0",
    "target_displaced": "not at its catalogue position|over a pixel from the target's position",
    "target_off_stamp": "position is off the stamp",
    "time_offset": "^TIME counts from",
    "time_system_unknown": "neither a full BJD nor",
    "times_repeated": "repeat the time of another",
    "times_unsorted": "not in order of time",
    "transit_fit_replaced": "since their transits mostly coincide",
    "transit_shape_mismatch": "^the fitted depth",
}


def with_codes(texts: Iterable[str]) -> list[CodedWarning]:
    """Each text is kept whole, and so is any code that it has already."""
    return [text if isinstance(text, CodedWarning) else CodedWarning(_code(text), text) for text in texts]


def _code(text: str) -> str:
    return next((code for code, phrase in _PHRASES.items() if re.search(phrase, text)), "other")
