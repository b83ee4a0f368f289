"""Leads the pickles of format 1, which name modules in a folder of this name, to the migrations."""

from jaxgrey._stored import stand_in_for

stand_in_for("_analysis")
