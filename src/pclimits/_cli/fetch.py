"""`pclimits fetch`."""

import shutil

import click

from pclimits._support.files import check_writable, replacing


@click.command("fetch")
@click.argument("doi")
@click.option("-o", "--output", metavar="FILE", help="Also copy the download to this file.")
@click.option("--refresh", is_flag=True, help="Download again, even if the cache has the file.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 86_400, min_open=True),
    default=30.0,
    show_default=True,
    metavar="SECONDS",
    help="Give up an attempt after this long a silence.",
)
@click.option(
    "--retries",
    type=click.IntRange(0, 100),
    default=3,
    show_default=True,
    metavar="N",
    help="Further attempts after a failure that may pass.",
)
def fetch(doi: str, output: str | None, refresh: bool, timeout: float, retries: int) -> None:
    """Download a HEPData record's likelihoods, and print their path.

    DOI names a file, as 10.17182/hepdata.89408.v3/r2, or a record that has one file of
    likelihoods. Downloads are cached; PCLIMITS_CACHE_DIR says where. Every command that takes a
    SOURCE also takes a DOI.
    """
    from pclimits._input.sources.hepdata import fetch, parse_doi

    if output is not None:
        check_writable(output)
    cached, download = fetch(doi, refresh=refresh, timeout=timeout, retries=retries)
    if download.doi != parse_doi(doi):
        click.echo(f"The record's likelihoods are {download.doi} ({download.file!r}).", err=True)
    if output is not None:
        with replacing(output) as scratch:
            shutil.copyfile(cached, scratch)
    click.echo(output or cached)
