package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestContainerlabAcceptsEveryTopology(t *testing.T) {
	t.Parallel()
	needImages(t)
	find := exec.CommandContext(t.Context(), "../scripts/containerlab", "--path")
	find.Stderr = t.Output()
	path, err := find.Output()
	if err != nil {
		t.Fatal(err)
	}
	validate := func(topology string) (string, error) {
		return attempt("env", "CLAB_VERSION_CHECK=disable", strings.TrimSpace(string(path)), "validate", "--topo", topology)
	}
	topologies, _ := filepath.Glob("../labs/*/*.clab.yml")
	if len(topologies) < 20 {
		t.Fatalf("the topologies are %v", topologies)
	}
	for _, topology := range topologies {
		if out, err := validate(topology); err != nil {
			t.Errorf("%s: %v\n%s", topology, err, out)
		}
	}

	wrong := filepath.Join(t.TempDir(), "wrong.clab.yml")
	const text = "name: wrong\ntopology: {nodes: {a: {kind: linux, image: phloem}}, links: [{endpoints: [a:eth1, b:eth1]}]}\n"
	if err := os.WriteFile(wrong, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	if out, err := validate(wrong); err == nil {
		t.Errorf("a link to a node that is not there passes too:\n%s", out)
	}
}

// These labs need no guest. "scripts/test long" runs all the others.
func TestContainerlabRunsLabsAndGoesOnAfterAFailure(t *testing.T) {
	t.Parallel()
	needImages(t)
	broken := t.TempDir()
	for name, text := range map[string]string{
		"broken.clab.yml": "name: " + uniqueName() + `
topology:
  defaults: {kind: linux, network-mode: none, privileged: false, image-pull-policy: Never, cap-add: [NET_ADMIN]}
  nodes:
    r: {image: phloem, binds: ["r.yml:/etc/phloem/phloem.yml:ro"]}
`,
		"r.yml":      "interfaces: {lo: {address: 10.255.0.1/32}}\n",
		"expect.yml": "steps:\n  - name: A lone router has a neighbour\n    expect:\n      - neighbors: {at: r, count: 1}\n",
	} {
		if err := os.WriteFile(filepath.Join(broken, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	out, err := attempt("../scripts/containerlab", broken, "ospf", "interop-5")
	if t.Log(out); err == nil {
		t.Error("the script ended well, though a lab failed")
	}
	contains(t, out, "A lone router has a neighbour", "PASS ospf (data plane ebpf, FRR 10.", "PASS interop-5 (data plane ebpf")
	_, results, _ := strings.Cut(out, "== Results")
	contains(t, results, "FAIL  broken.clab.yml", "PASS  ospf.clab.yml", "PASS  interop-5.clab.yml")
	if left := must(t, "docker", "ps", "--all", "--quiet", "--filter", "label=containerlab=interop-5"); left != "" {
		t.Errorf("containers are left: %s", left)
	}
}
