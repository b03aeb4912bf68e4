"""Admission, with Kubernetes' own API server and `kubectl`, and the shipped manifests."""

import base64
import json
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import ROOT, Site, eventually, free_port

MANIFESTS = ROOT / "examples/kubernetes"
HELD, FREE = "registry.example.org/acme/api:1.2", "registry.example.org/acme/api:1.3"
DIGEST = "sha256:" + "ab" * 32
LABELS = {"app": "web"}


def pod(image=FREE, **more):
    return {"containers": [{"name": "web", "image": image}]} | more


def workload(kind, spec, name):
    template = {"metadata": {"labels": LABELS}, "spec": spec}
    job = {"template": {"spec": spec | {"restartPolicy": "Never"}}}
    group, body = {
        "Pod": ("v1", {"spec": spec}),
        "PodTemplate": ("v1", {"template": template}),
        "ReplicationController": ("v1", {"spec": {"template": template}}),
        "Job": ("batch/v1", {"spec": job}),
        "CronJob": ("batch/v1", {"spec": {"schedule": "@daily", "jobTemplate": {"spec": job}}}),
    }.get(kind, ("apps/v1", {"spec": {"selector": {"matchLabels": LABELS}, "template": template}}))
    return json.dumps({"apiVersion": group, "kind": kind, "metadata": {"name": name}} | body)


class Cluster:
    """An API server with no nodes, whose webhook is a follower that runs the shipped Deployment's commands."""

    def __init__(self, site):
        self.site, self.processes = site.init(), []
        self.port, api_port, etcd_port, peer_port = range(first := free_port(4), first + 4)
        self.openssl(
            "req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.crt -subj /CN=lazaret -addext subjectAltName=IP:127.0.0.1"
        )
        self.openssl("genrsa -out accounts.key 2048")
        token = site.json("--ledger", "tokens", "token", "new", "api-server", "--role", "decide")["token"]
        login = (MANIFESTS / "api-server-token.yaml").read_text()
        site.write(
            "api-server-token.yaml",
            login.replace("DECIDE_TOKEN", token).replace("lazaret.lazaret.svc", f"127.0.0.1:{self.port}"),
        )
        site.write(
            "api-server.yaml",
            (MANIFESTS / "api-server.yaml").read_text().replace("/etc/kubernetes/lazaret", str(site.folder)),
        )
        site.write("users.csv", 'danas-token,dana,1,"system:masters"\n')
        etcd = f"http://127.0.0.1:{etcd_port}"
        self.start(
            f"etcd-current --data-dir etcd --listen-client-urls {etcd} --advertise-client-urls {etcd} --listen-peer-urls http://127.0.0.1:{peer_port}"
        )
        self.start(
            f"kube-apiserver --etcd-servers {etcd} --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port {api_port}"
            " --endpoint-reconciler-type none --cert-dir certificates --token-auth-file users.csv --service-cluster-ip-range 10.0.0.0/24"
            " --service-account-key-file accounts.key --service-account-signing-key-file accounts.key --service-account-issuer lazaret"
            " --disable-admission-plugins ServiceAccount --feature-gates ImageVolume=true --admission-control-config-file api-server.yaml"
        )
        self.reach = f"--server https://127.0.0.1:{api_port} --certificate-authority certificates/apiserver.crt --token danas-token"

    def set_up(self):
        site = self.site
        eventually(
            lambda: self.kubectl("get namespace default kube-system", expect=None).returncode == 0,
            patience=180,
        )
        assert "Warning" not in self.kubectl(f"apply -f {MANIFESTS}/lazaret.yaml").stderr
        self.source = site.serve()
        site.env |= {"LAZARET_TRUST": site.ledger_id}
        self.source_token = site.token("cluster", "audit", "decide")
        self.start_follower()
        webhook = (MANIFESTS / "webhook.yaml").read_text()
        webhook = webhook.replace(
            "caBundle: CA_BUNDLE",
            "caBundle: " + base64.b64encode((site.folder / "tls.crt").read_bytes()).decode(),
        )
        self.kubectl("apply --dry-run=server -f -", webhook)
        self.kubectl(
            "apply -f -", re.sub(r"service: .*path: (.*)}", rf"url: https://127.0.0.1:{self.port}\1", webhook)
        )
        self.quarantine = site.json("--key", "ana", "issue", HELD, "--reason", "mines coins")["quarantine"]
        eventually(
            lambda: "mines coins" in self.create("Pod", pod(HELD), "probe", "--dry-run=server", expect=None)
        )

    def start_follower(self):
        spec = json.loads(self.kubectl("get deployment lazaret -n lazaret -o json").stdout)["spec"][
            "template"
        ]["spec"]
        config = json.loads(self.kubectl("get configmap lazaret -n lazaret -o json").stdout)["data"][
            "server.toml"
        ]
        self.site.write("server.toml", config)
        here = {
            "/data/": "",
            "/etc/lazaret-tokens/": "tokens/",
            "/etc/lazaret-tls/": "",
            "/etc/lazaret/": "",
            "$(SOURCE)": self.source.url,
        }

        def arguments(container):
            line = " ".join(
                word for word in container["args"] if word != "serve" and not word.startswith("--listen")
            )
            for theirs, ours in here.items():
                line = line.replace(theirs, ours)
            return line.split()

        self.site.run(*arguments(spec["initContainers"][0]))
        self.follower = self.site.serve(
            *arguments(spec["containers"][0]), "--token", self.source_token, port=self.port
        )

    def openssl(self, line):
        subprocess.run(["openssl", *line.split()], cwd=self.site.folder, check=True, capture_output=True)

    def start(self, line):
        with (self.site.folder / f"{line.split()[0]}.log").open("w") as log:
            self.processes.append(
                subprocess.Popen(line.split(), cwd=self.site.folder, stdout=log, stderr=log)
            )

    def kubectl(self, line, text=None, expect=0):
        env = {"PATH": self.site.env["PATH"], "HOME": str(self.site.folder)}
        command = ["kubectl", *self.reach.split(), *line.split()]
        done = subprocess.run(
            command,
            cwd=self.site.folder,
            env=env,
            input=text,
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        assert expect in (None, done.returncode), done.stdout + done.stderr
        return done

    def create(self, kind, spec, name, options="", expect=0):
        return self.kubectl(f"create -f - {options}", workload(kind, spec, name), expect).stderr

    def hold(self, subject):
        """Returns once the follower has the quarantine."""
        issued = self.site.json("--key", "ana", "issue", subject, "--reason", "found later")
        eventually(lambda: self.site.json("--ledger", "copy", "head")["size"] > issued["index"])
        return issued["quarantine"]


@pytest.fixture(scope="module")
def cluster():
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(Site(Path(folder)))
        try:
            cluster.set_up()
            yield cluster
        finally:
            for process in [*cluster.processes, *(server.process for server in cluster.site.servers)]:
                process.kill()
                process.wait()


KINDS = [
    "Pod",
    "PodTemplate",
    "ReplicationController",
    "Deployment",
    "ReplicaSet",
    "StatefulSet",
    "DaemonSet",
    "Job",
    "CronJob",
]


@pytest.mark.parametrize("kind", KINDS)
def test_a_held_image_is_refused_in_each_place_of_each_workload(cluster, kind):
    def places(image):
        return {
            "container web": pod(image),
            "init container first": pod(initContainers=[{"name": "first", "image": image}]),
            "volume data": pod(volumes=[{"name": "data", "image": {"reference": image}}]),
        }

    for place, spec in places(HELD).items():
        said = cluster.create(kind, spec, "held", expect=1)
        assert f"{HELD} of the {place} is held by quarantine {cluster.quarantine} (mines coins)" in said
    cluster.create(kind, places(FREE)["volume data"], "free")


def test_a_running_workload_takes_no_held_image_and_can_be_wound_down(cluster):
    image = "registry.example.org/acme/worker:7"
    for kind in ["Pod", "Deployment"]:
        cluster.create(kind, pod(image), "worker")
    cluster.kubectl('patch pod worker -p {"metadata":{"finalizers":["example.org/keep"]}}')
    quarantine = cluster.hold("registry.example.org/acme/worker")
    for line in [
        f"debug worker --profile=general --image={HELD}",
        f"debug worker --profile=general --image={image}",
        f"set image pod/worker web={HELD}",
        f"set image deployment/worker web={HELD}",
    ]:
        assert "is held by quarantine" in cluster.kubectl(line, expect=1).stderr
    cluster.kubectl(f"debug worker --profile=general --image={FREE}")
    cluster.kubectl("scale deployment worker --replicas=3")
    cluster.kubectl('patch deployment worker -p {"spec":{"replicas":0}}')
    cluster.kubectl("delete pod worker --wait=false")
    cluster.kubectl('patch pod worker --type=merge -p {"metadata":{"finalizers":null}}')
    cluster.kubectl("delete deployment worker")
    refusals = eventually(lambda: cluster.site.json("refusals", "--quarantine", quarantine)["refusals"])
    assert [(each["actor"], each["action"], each["consumer"]) for each in refusals] == [
        ("dana", "execute", "production")
    ]

    cluster.site.lift(quarantine)
    eventually(lambda: not cluster.create("Pod", pod(image), "again", expect=None))


def test_an_image_is_asked_about_by_repository_tag_and_digest_however_it_is_written(cluster):
    for subject in ["nginx:1.25", "docker.io/library/redis", DIGEST, f"acme/pinned:2@sha256:{'ef' * 32}"]:
        cluster.hold(subject)
    size = cluster.site.json("head")["size"]
    held = [
        "nginx:1.25",
        "index.docker.io/library/nginx:1.25",
        f"nginx:1.25@sha256:{'cd' * 32}",
        "redis",
        "docker.io/redis:7",
        f"other/name@{DIGEST}",
        f"other/name:1@{DIGEST}",
        "acme/pinned:2",
    ]
    for image in held:
        assert "found later" in cluster.create("Pod", pod(image), "dry", "--dry-run=server", expect=1), image
        assert (
            "found later"
            in cluster.site.run("check", image if image != "redis" else "redis:latest", expect=1).stdout
        ), image
    for image in ["nginx:1.26", "quay.io/nginx:1.25", "acme/redis:7"]:
        cluster.create("Pod", pod(image), "dry", "--dry-run=server")
        cluster.site.run("check", image)
    refused = cluster.site.json("refusals", "--actor", "dana", "--subject", "nginx:1.25")["refusals"]
    assert refused == [] and cluster.site.json("head")["size"] > size, (
        "a dry run records nothing, and `check` does"
    )


def test_hundreds_of_pods_are_told_apart(cluster):
    images = [f"registry.example.org/many/app-{number}:1" for number in range(300)]
    cluster.site.write("images.txt", "".join(f"pkg:docker/{image}\n" for image in images[::2]))
    cluster.site.run("--key", "ana", "import", "images.txt", "--reason", "listed")
    cluster.hold("class:caught-up")
    pods = "\n".join(workload("Pod", pod(image), f"many-{number}") for number, image in enumerate(images))
    done = cluster.kubectl("create -f - -o name", pods, expect=1)
    assert done.stdout.split() == [f"pod/many-{number}" for number in range(1, 300, 2)]


def test_with_lazaret_stopped_nothing_is_admitted_but_lazaret_itself(cluster):
    cluster.create("Deployment", pod(), "left")
    cluster.follower.stop()
    assert "failed calling webhook" in cluster.create("Pod", pod(), "unasked", expect=1)
    cluster.kubectl("rollout restart deployment lazaret -n lazaret")
    for line in [
        "scale deployment left --replicas=0",
        "label deployment left state=old",
        "delete deployment left",
    ]:
        cluster.kubectl(line)
    cluster.start_follower()
    eventually(lambda: not cluster.create("Pod", pod(), "asked", expect=None))
    cluster.source.stop()
    eventually(
        lambda: "no fresh head" in cluster.create("Pod", pod(), "stale", "--dry-run=server", expect=None)
    )


def review(spec, **more):
    asked = {"uid": "u1", "operation": "CREATE", "userInfo": {"username": "dana"}, "object": {"spec": spec}}
    return {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "request": asked | more}


def test_what_cannot_be_judged_is_turned_away(site):
    server = site.init().serve(
        config="[admission.strict]\nrequire_digest = true\n[admission.open]\nanonymous = true\n"
    )
    token = site.token("api-server", "decide")

    def answer(body, name="open"):
        response = server.fetch("POST", f"/admission/{name}", body, token).json()["response"]
        assert response["uid"] == "u1"
        return response["allowed"] or response["status"]["message"]

    assert (
        "has no digest" in answer(review(pod()), "strict")
        and answer(review(pod(f"{FREE}@{DIGEST}")), "strict") is True
    )
    assert "has no digest" in answer(review(pod(f"{FREE}@sha512:{'ab' * 64}")), "strict")
    for image in [DIGEST, "sha256:a9561eb1b190", "a9561eb1b190"]:
        assert "may be an image's id" in answer(review(pod(image)))
    assert "no image's reference" in answer(review(pod("Not An Image")))
    assert "cannot be read" in answer(review({"containers": {"image": HELD}}))
    assert "names no user" in answer(review(pod(), userInfo={}))
    assert "no object" in answer(review(pod(), object=None))
    assert "over 1000 images" in answer(
        review({"containers": [{"image": f"a:{number}"} for number in range(1_001)]})
    )
    assert answer(review(pod(), operation="DELETE", object=None)) is True
    site.issue("actor:dana")
    assert "held by quarantine" in answer(review(pod(), oldObject={"spec": pod()}))
    assert answer(review(pod(), operation="UPDATE", oldObject={"spec": pod()})) is True

    statuses = [
        ("strict", None, 401),
        ("strict", site.token("reader", "audit"), 403),
        ("open", None, 200),
        ("other", token, 404),
    ]
    for name, given, status in statuses:
        assert server.fetch("POST", f"/admission/{name}", review(pod()), given).status == status
    assert server.fetch("POST", "/admission/open", {"request": 7}).status == 400
    site.write("empty.json", "{}")
    assert "is no folder's" in site.run("token", "adopt", "empty.json", expect=2).stderr
