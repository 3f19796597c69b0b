"""Runs in a bucket, on the loopback address."""

import functools
import gzip
import itertools
import os
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import object_store
from support.fitting import assert_same_draws
from support.object_store import error_page
from support.pacing import count_iterations, start_paced
from support.processes import committed, run_process, wait_until

import bader_stream as bs
from bader_stream.storage import credentials, lease, patience
from bader_stream.storage.aws import s3_options
from bader_stream.storage.bucket import Bucket
from bader_stream.storage.connections import connect
from bader_stream.storage.faults import Changed
from bader_stream.storage.remote import Remote
from bader_stream.storage.urls import as_location
from bader_stream.store import folder as folders

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server():
    with object_store.serving() as running:
        yield running


@pytest.fixture
def out(server):
    yield as_location(f"s3://lab/my run {next(_numbers)}")
    server.trouble = None


@pytest.mark.slow
def test_run_resume_results_report_and_enrich_take_a_url(simulated, quick_fit, command, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("counts.tsv", "samples.csv", "sets.gmt"):
        as_location(f"s3://lab/input/{name}").write_bytes((simulated / name).read_bytes())
    run = ["run", "s3://lab/input/counts.tsv", "--samples", "s3://lab/input/samples.csv", "--reference", "A"]
    run += ["--warmup", 60, "--draws", 20, "--out", out, "--no-report"]
    assert f"Written: {out}/results.tsv" in command(*run)[1]
    assert "exists and is not empty" in command(*run)[2]
    (out / "notes.txt").write_bytes(b"mine")
    assert command(*run, "--overwrite", "--memory", "412MB")[0] == 0
    assert command("resume", out, "--draws", 30)[0] == 0
    local = quick_fit()
    fit = bs.open(str(out))
    assert_same_draws(local, fit)
    assert fit.store.metadata.source == "s3://lab/input/counts.tsv"
    assert command("results", out, "--top", 3)[1] == command("results", local.path, "--top", 3)[1]
    assert command("report", out)[0] == command("enrich", out, "s3://lab/input/sets.gmt")[0] == 0
    local.enrich(simulated / "sets.gmt", save=True, quiet=True)
    assert (out / "enrichment.tsv").read_bytes() == (local.path / "enrichment.tsv").read_bytes()
    assert b"Gene sets" in (out / "report.html").read_bytes() and (out / "notes.txt").read_bytes() == b"mine"
    assert not list(tmp_path.iterdir())
    everything = b"".join(file.read_bytes() for file in out.files())
    assert object_store.KEY.encode() not in everything and object_store.SECRET.encode() not in everything


def test_a_folder_of_counts_in_a_bucket(out):
    for name, count in (("a1", 5), ("a2", 7), ("b1", 30), ("b2", 31)):
        (out / f"{name}.txt").write_bytes(f"g1\t{count}\ng2\t9\n".encode())
    (out / "sheet.txt").write_bytes(b"sample\tcondition\na1\tA\na2\tA\nb1\tB\nb2\tB\n")
    found = bs.check(str(out), str(out / "sheet.txt"), reference="A", quiet=True)
    assert [library["total"] for library in found["libraries"]] == [14, 16, 39, 40] and not found["warnings"]
    with pytest.raises(bs.InputError, match=r"no file at s3://lab/absent\.tsv"):
        bs.check("s3://lab/absent.tsv", groups="A,B", reference="A")


class Lives:
    """Each process signs with a key of its own. The store acts on so many of its requests, and then on none."""

    def __init__(self):
        self.requests_left = {}
        self.ended = set()

    def begin(self, requests):
        key = f"MADEUPLIFE{len(self.requests_left):02}"
        self.requests_left[key] = requests
        return key

    def __call__(self, request):
        key = request["HTTP_AUTHORIZATION"].partition("Credential=")[2].partition("/")[0]
        if key == object_store.KEY:
            return None
        if self.requests_left[key] == 0:
            self.ended.add(key)
            return error_page("500 Lost", "Lost")
        self.requests_left[key] -= 1
        return None


@pytest.mark.slow
def test_killed_at_random_moments(simulated, quick_fit, server, out):
    """Each life ends at a request chosen at random. Twenty of them together have too few to finish the run."""
    kills = min(int(os.environ.get("BADER_STREAM_KILLS", "12")), 20)
    run = ["run", simulated / "counts.tsv", "--samples", simulated / "samples.csv", "--reference", "A", "--no-report"]
    run += ["--warmup", 6, "--draws", 270, "--thin", 2, "--out", out, "--overwrite"]
    server.trouble = lives = Lives()
    seen = 0
    for requests in np.random.default_rng(0).integers(4, 130, kills):
        begun = (out / folders.REQUEST).is_file() or folders.holds_run(out)
        arguments = ["resume", out] if begun else run
        key = lives.begin(requests)
        environment = os.environ | {"AWS_ACCESS_KEY_ID": key}
        with start_paced(*arguments, checkpoint_every=5, environment=environment) as process:
            wait_until(lambda key=key: key in lives.ended, process)
            process.kill()
        assert process.returncode == -9
        assert committed(out) >= seen
        seen = committed(out)
    assert seen > 0
    assert_same_draws(quick_fit(warmup=6, draws=270, thin=2), bs.resume(out, quiet=True))


@pytest.mark.slow
def test_a_store_that_fails_for_a_while(long_run, server, out, command, monkeypatch):
    """One outage is waited out, and a later one has no end."""
    slow_down = error_page("503 Slow Down", "SlowDown")
    refused = []

    def brief_outage(request):
        if request["PATH_INFO"].endswith("chains.json") and len(refused) < 3:
            refused.append(request["PATH_INFO"])
            return slow_down
        return None

    with monkeypatch.context() as patch:

        def begin_endless_outage(iteration):
            if iteration == 250:
                patch.setattr(patience, "OUTAGE_SECONDS", 0)
                server.trouble = lambda _: slow_down

        count_iterations(patch.setattr, begin_endless_outage)
        server.trouble = brief_outage
        status, _, messages = command(*long_run[0], "--out", out, "--checkpoint-every", 100)
    server.trouble = None
    assert status == 1 and len(refused) == 3 and committed(out, "checkpoint") == 200
    assert "SlowDown" in messages and "bader-stream resume" in messages and object_store.KEY not in messages
    assert_same_draws(long_run[1], bs.resume(out, quiet=True))


@pytest.mark.slow
def test_a_second_writer_is_refused(long_run, out):
    with folders.locked(out):
        done = run_process(*long_run[0], "--out", out)
    assert done.returncode == 2 and "Another process is writing" in done.stderr and not out.exists()


def test_of_two_that_start_at_once_one_wins(out, monkeypatch):
    monkeypatch.setattr(lease.Lease, "_abandoned", lambda _: None)
    with folders.locked(out), pytest.raises(bs.InputError, match="Another process"), folders.locked(out):
        pass


def test_a_silent_writer_is_replaced_and_then_writes_nothing(out, monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 0.3)
    with monkeypatch.context() as stalled:
        stalled.setattr(lease.Lease, "_keep", lambda _: None)
        stalled.setattr(lease, "_machine", lambda: "another")
        first = out.lock(folders.LOCK)
    with first:
        with folders.locked(out):
            pass
        for commit in (False, True):
            with pytest.raises(bs.StoreError, match="taken over"), (out / "file").replacing(commit=commit) as file:
                file.write(b"late")
    assert not (out / "file").exists()


def test_a_commit_cannot_land_on_a_later_one(out, monkeypatch):
    (out / "root").write_bytes(b"first")
    monkeypatch.setattr(lease, "confirm", lambda _, now=False: now and (out / "root").write_bytes(b"later"))
    with pytest.raises(bs.StoreError, match="taken over"), (out / "root").replacing(commit=True) as file:
        file.write(b"stale")
    assert (out / "root").read_bytes() == b"later"


def test_what_is_missing_is_named(quick_fit, server, out, monkeypatch):
    for call in (lambda url: quick_fit(out=url), bs.open):
        with pytest.raises(bs.InputError, match=r"bucket of s3://absent/run.* does not exist"):
            call("s3://absent/run")
        server.trouble = lambda _: error_page("403 Forbidden", "AccessDenied")
        with pytest.raises(bs.InputError, match=r"was refused \(AccessDenied\)") as refusal:
            call(str(out))
        assert object_store.KEY not in str(refusal.value) and refusal.value.__suppress_context__
        server.trouble = None
    with pytest.raises(bs.StoreError, match="holds no run"):
        bs.open(str(out))
    monkeypatch.setitem(sys.modules, "botocore", None)
    with pytest.raises(bs.InputError, match="the extra 'cloud'"):
        bs.open("s3://another/run")


def test_credentials_may_come_from_a_profile(server, out, tmp_path, monkeypatch):
    (tmp_path / "credentials").write_text("[lab]\naws_access_key_id = FROMPROFILE\naws_secret_access_key = made-up\n")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    signed = []
    server.trouble = lambda request: signed.append(request.get("HTTP_AUTHORIZATION", ""))
    out.is_dir()
    monkeypatch.setenv("AWS_PROFILE", "lab")
    out.is_dir()
    assert signed[0] == "" and "FROMPROFILE" in signed[1]
    monkeypatch.setenv("AWS_PROFILE", "absent")
    with pytest.raises(bs.InputError, match="credentials cannot be loaded"):
        out.is_dir()


@pytest.mark.parametrize(
    "url", ["s3://me:hunter2@lab/run", "s3://me:hunter2/x@lab/run", "https://127.0.0.1/run?token=hunter2"]
)
def test_secrets_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(bs.InputError, match="credentials in the environment") as refusal:
        as_location(url)
    assert "hunter2" not in str(refusal.value)


@given(st.lists(st.text("ab c%é+#.", min_size=1, max_size=4).filter(lambda name: name.strip(".")), max_size=3))
def test_a_url_reads_back_as_itself(names):
    remote = functools.reduce(Remote.__truediv__, names, Remote("s3://lab"))
    assert as_location(str(remote)) == as_location(f"{remote}/") == remote


def test_a_profiles_endpoint_and_region_hold_for_keys_from_the_environment(server, out, tmp_path, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    (tmp_path / "config").write_text(
        f"[default]\nregion = eu-north-1\nendpoint_url = {endpoint}\n"
        f"[profile nested]\nregion = eu-west-3\nservices = own\n[services own]\ns3 =\n  endpoint_url = {endpoint}\n"
        "[profile plain]\nregion = ap-south-1\n"
    )
    signed = []
    server.trouble = lambda request: signed.append(request["HTTP_AUTHORIZATION"])
    for profile, region in (("default", "eu-north-1"), ("nested", "eu-west-3")):
        monkeypatch.setenv("AWS_PROFILE", profile)
        # Nothing is sent until the store is seen to lead to this test's server.
        assert connect(out.root).store(1).config["endpoint"] == endpoint
        out.is_dir()
        assert object_store.KEY in signed[-1] and f"/{region}/s3/" in signed[-1]
    monkeypatch.setenv("AWS_PROFILE", "plain")
    assert s3_options() == {"region": "ap-south-1"}
    monkeypatch.setenv("AWS_REGION", "sa-east-1")
    assert s3_options() == {"region": "sa-east-1"}


def without_the_right_to_list(server):
    """As S3 then behaves: what it does not have is refused too."""

    def refuse(request):
        is_allowed = request["REQUEST_METHOD"] in ("GET", "HEAD") and server.has(request["PATH_INFO"])
        return None if is_allowed else error_page("403 Forbidden", "AccessDenied")

    server.trouble = refuse


def test_a_reader_needs_no_right_to_list(simulated, quick_fit, server, out, monkeypatch):
    (out / "counts.tsv").write_bytes((simulated / "counts.tsv").read_bytes())
    written = quick_fit(out=out / "runs", reference=None, design="~ donor + condition", test=["donor", "condition"])
    # A reader of its own, which has never listed.
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPREADER")
    without_the_right_to_list(server)
    assert len(bs.check(str(out / "counts.tsv"), groups="A,A,A,B,B,B", reference="A", quiet=True)["libraries"]) == 6
    opened = bs.open(str(out / "runs"))
    assert len(opened) == 2
    table, summary = opened.table(), opened.summary()
    with pytest.raises(bs.InputError, match=r"refused \(AccessDenied\).* a file that it does not have"):
        bs.open(str(out / "absent"))
    server.trouble = None
    pd.testing.assert_frame_equal(table, written.table())
    assert summary == written.summary()


def test_a_refusal_is_no_missing_file_for_one_who_may_list(server, out):
    (out / "file").write_bytes(b"there")
    refusal = error_page("403 Forbidden", "AccessDenied")
    server.trouble = lambda request: refusal if request["PATH_INFO"].endswith("file") else None
    with pytest.raises(bs.InputError, match="was refused"):
        (out / "file").is_file()


def test_an_object_that_is_stored_compressed_is_read(server, out):
    for name, body in (("right", gzip.compress(b"text")), ("wrong", b"text")):
        server.client.put_object(Bucket="lab", Key=(out / name).key, Body=body, ContentEncoding="gzip")
    assert (out / "right").read_bytes() == b"text"
    with pytest.raises(bs.InputError, match="marked as compressed"):
        (out / "wrong").read_bytes()


@pytest.mark.slow
def test_overwriting_where_a_missing_key_cannot_be_deleted(quick_fit, server, out, monkeypatch):
    """Through obstore's client for Google's store. A folder's marker is listed under a key that does not exist."""
    with object_store.like_google(server, monkeypatch):
        url = f"gs://lab/{out.key}"
        quick_fit(out=url, keep="all", draws=40)
        for folder in ("a", "observed_data", "posterior"):
            server.client.put_object(Bucket="lab", Key=f"{out.key}/posterior.zarr/{folder}/", Body=b"")
        quick_fit(out=url, overwrite=True, draws=20)
        assert server.missing_deletes
        assert not as_location(f"{url}/posterior.zarr/posterior/mu_a").exists()
        assert_same_draws(quick_fit(), bs.resume(url, draws=30, quiet=True))


@pytest.mark.parametrize("method", ["read_bytes", "is_file"])
def test_renewed_keys_in_a_file_are_read_on_expiry(server, out, tmp_path, monkeypatch, method):
    def write_key(key):
        (tmp_path / "keys").write_text(f"[default]\naws_access_key_id = {key}\naws_secret_access_key = made-up\n")

    def expire(key):
        refusal = error_page("400 Bad Request", "ExpiredToken")
        server.trouble = lambda request: refusal if key in request["HTTP_AUTHORIZATION"] else None

    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    write_key("MADEUPFIRST")
    (out / "file").write_bytes(b"there")
    read = getattr(out / "file", method)
    expected = read()
    write_key("MADEUPSECOND")
    expire("MADEUPFIRST")
    assert read() == expected
    expire("MADEUPSECOND")
    with pytest.raises(bs.InputError, match="expired"):
        read()
    write_key("MADEUPTHIRD")
    assert read() == expected


@pytest.fixture
def no_identity(server, tmp_path, monkeypatch):
    """A machine outside any cloud, whose user has signed in nowhere."""
    monkeypatch.setattr(credentials, "_FIRMWARE", tmp_path)
    for name in list(os.environ):
        if name.startswith(("GCE_", "IDENTITY_", "K_SERVICE", "CLOUD_RUN_", "SERVICE_ACCOUNT", "APPDATA")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.mark.parametrize("scheme", ["gs", "az"])
def test_a_public_bucket_of_google_or_azure_is_read_unsigned(server, out, no_identity, monkeypatch, scheme):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    server.client.put_object(Bucket="lab", Key="public.txt", Body=b"for all", ACL="public-read")
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "madeup")
    monkeypatch.setenv("GOOGLE_API_KEY", "for another service")
    for name in ("GOOGLE_ALLOW_HTTP", "AZURE_ALLOW_HTTP"):
        monkeypatch.setenv(name, "true")
    bucket = Bucket(f"{scheme}://lab")
    setting = {"gs": "base_url", "az": "endpoint"}[scheme]
    bucket._options[setting] = endpoint
    # Nothing is sent until the store is seen to lead to this test's server, and to look for no identity.
    config = bucket.store(patience.SILENCE_SECONDS).config
    assert (config[setting], config["skip_signature"]) == (endpoint, "true")
    signatures = []
    server.trouble = lambda request: signatures.append(request.get("HTTP_AUTHORIZATION"))
    assert bucket.read_tagged("public.txt")[0] == b"for all"
    assert signatures == [None]


@pytest.mark.parametrize(
    ("scheme", "variable"),
    [
        ("gs", "GOOGLE_APPLICATION_CREDENTIALS"),
        ("gs", "GOOGLE_SERVICE_ACCOUNT_KEY"),
        ("gs", "GOOGLE_SKIP_SIGNATURE"),
        ("az", "AZURE_STORAGE_ACCOUNT_KEY"),
        ("az", "AZURE_STORAGE_SAS_TOKEN"),
        ("az", "AZURE_CLIENT_ID"),
        ("az", "AZURE_SKIP_SIGNATURE"),
    ],
)
def test_credentials_in_a_variable_are_left_to_obstore(no_identity, monkeypatch, scheme, variable):
    assert credentials.store_options(scheme) == {"skip_signature": True}
    monkeypatch.setenv(variable, "made-up")
    assert credentials.store_options(scheme) == {}


@pytest.mark.parametrize(
    ("scheme", "name", "text"),
    [
        ("gs", ".config/gcloud/application_default_credentials.json", "{}"),
        ("gs", "product_name", "Google Compute Engine\n"),
        ("az", "chassis_asset_tag", "7783-7084-3265-9085-8269-3286-77\n"),
    ],
)
def test_a_sign_in_or_a_clouds_machine_is_left_to_obstore(no_identity, tmp_path, scheme, name, text):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(text)
    assert credentials.store_options(scheme) == {}


@pytest.mark.parametrize(
    ("region", "endpoint"),
    [
        ("cn-north-1", "https://s3.cn-north-1.amazonaws.com.cn"),
        ("us-iso-east-1", "https://s3.us-iso-east-1.c2s.ic.gov"),
        ("us-gov-west-1", None),
        ("us-east-1", None),
    ],
)
def test_a_region_gets_its_own_domain(server, monkeypatch, region, endpoint):
    """Nothing is sent."""
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_REGION", region)
    config = Bucket("s3://lab").store(1).config
    assert (config["region"], config.get("endpoint")) == (region, endpoint)


def test_a_conflict_with_a_request_under_way_is_tried_again(server, out):
    bucket = connect(out.root)
    tag = None
    for content in (b"created", b"replaced"):
        # More than obstore's own tries.
        conflicts = [error_page("409 Conflict", "ConditionalRequestConflict")] * 4
        server.trouble = lambda request, left=conflicts: left and request["REQUEST_METHOD"] == "PUT" and left.pop()
        tag = bucket.put_if(out.key, content, tag)
        assert not conflicts and out.read_bytes() == content


@pytest.mark.parametrize(("code", "fault"), [("BlobAlreadyExists", Changed), ("InvalidBucketState", bs.InputError)])
def test_other_conflicts_are_not_tried_again(server, out, code, fault):
    server.trouble = lambda request: request["REQUEST_METHOD"] == "PUT" and error_page("409 Conflict", code)
    with pytest.raises(fault):
        connect(out.root).put_if(out.key, b"new", None)
