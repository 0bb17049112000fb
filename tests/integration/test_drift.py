"""Embeddings and a model's log on a real broker: through a crash, and on to the page."""

import json

import pandas as pd

from benchmarks import scenarios
from tests.support.browsing import chromium, new_page, plot
from tests.support.embeddings import clusters
from tests.support.monitoring import Alerter, webhook
from tests.support.site import gsr


def test_a_new_kind_is_found_across_a_crash_and_the_page_shows_its_examples(site):
    rows, is_new = clusters(0, 2200, share=0.15)
    records = [
        ("search", json.dumps({"query": f"<b>{i}</b>", "embedding": row.round(3).tolist()}))
        for i, row in enumerate(rows)
    ]
    flags = "--neighbours", "--vector-path", "embedding", "--example-field", "query"
    site.send(records[:1580])
    job = site.start(*flags)
    job.catch_up()
    job.wait_for_a_snapshot()
    job.kill()
    site.send(records[1580:])
    site.run_through(*flags)
    (event,) = site.events()
    assert [event] == site.replay(*flags)
    assert all(is_new[example["offset"]] for example in event["examples"])

    with webhook() as hook, chromium() as browser:
        alerter = Alerter(site, *flags, "--webhook", hook.url)
        notice = alerter.wait_for(lambda: hook.posts, "a post")[0][2]
        with new_page(browser, f"http://127.0.0.1:{alerter.port + 1}/") as page:
            page.goto(notice["url"])
            assert len(plot(page, "projection", "data[2].x")) == 5
            quotes = page.locator("#examples td:last-child").all_text_contents()
            assert quotes == [f"<b>{example['index']}</b>" for example in event["examples"]]


def test_a_produced_table_keeps_its_categories_and_meets_its_training_set(site, tmp_path):
    pd.DataFrame(scenarios.predictions(1, count=1500)).to_parquet(tmp_path / "training.parquet")
    log = scenarios.predictions(0, "new value", 1800)[1500:]
    pd.DataFrame(log).to_csv(tmp_path / "model.csv", index=False)
    categories = "--categories", "country,predicted,is_new"
    assert gsr("produce", tmp_path / "model.csv", *site.flags(), *categories).returncode == 0
    site.run_through(*categories, "--reference", tmp_path / "training.parquet")
    (event,) = site.events()
    assert event["summary"].startswith("country is NG in")
