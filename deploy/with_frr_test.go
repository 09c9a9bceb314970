package deploy_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// startWithFRR runs phloem-with-frr on one Docker network, until the test ends.
func startWithFRR(t *testing.T, network, frrConfig, phloemConfig string) string {
	t.Helper()
	dir, name := t.TempDir(), uniqueName()
	frr, phloem := filepath.Join(dir, "frr.conf"), filepath.Join(dir, "phloem.yml")
	if err := errors.Join(os.WriteFile(frr, []byte(frrConfig), 0o644), os.WriteFile(phloem, []byte(phloemConfig), 0o644)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = attempt("docker", "rm", "--force", name) })
	must(t, "docker", "run", "--detach", "--name", name, "--network", network, "--health-interval", "2s", "--health-retries", "2",
		"--volume", frr+":/etc/frr/frr.conf:ro", "--volume", phloem+":/etc/phloem/phloem.yml:ro",
		"--cap-add", "NET_ADMIN", "--cap-add", "SYS_ADMIN", "phloem-with-frr")
	return name
}

func TestPhloemFollowsTheOSPFOfTheFRRInItsContainer(t *testing.T) {
	t.Parallel()
	needImages(t)
	network := uniqueName()
	// An --internal network would drop multicast.
	must(t, "docker", "network", "create", "--opt", "com.docker.network.bridge.enable_ip_masquerade=false", network)
	t.Cleanup(func() { _, _ = attempt("docker", "network", "rm", network) })
	start := func(loopback string) string {
		return startWithFRR(t, network, `interface lo
 ip address `+loopback+`/32
 ip ospf area 0
interface eth0
 ip ospf area 0
 ip ospf network point-to-point
 ip ospf hello-interval 1
router ospf
 ospf router-id `+loopback+`
`, "interfaces: {eth0: }\n")
	}
	near, far := start("10.255.0.1"), start("10.255.0.2")
	farAddress := must(t, "docker", "inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", far)
	eventually(t, "[healthy]", healthOf(near)...)
	eventually(t, farAddress, "docker", "exec", near, "phloem", "show", "rpf", "10.255.0.2")
	eventually(t, farAddress, "docker", "exec", near, "phloem", "show", "neighbors")
	contains(t, must(t, "docker", "exec", near, "phloem", "show", "interfaces", "--json"), `"name": "ebpf"`)
	if daemons := must(t, "docker", "exec", near, "vtysh", "-c", "show daemons"); strings.Contains(daemons, "pimd") {
		t.Errorf("FRR runs %s", daemons)
	}

	// A health check that Docker gave up on cannot write. It must leave FRR's sockets alone.
	contains(t, must(t, "docker", "exec", near, "sh", "-c",
		"sh /usr/local/bin/start-frr --list /etc/frr >/dev/full; vtysh -c 'show daemons'"), "ospfd")
	// One that comes while FRR loads its file must not start vtysh.
	early := must(t, "docker", "exec", far, "sh", "-c",
		`rm /run/frr/loaded; vtysh() { echo asked >/run/asked; }; (. /usr/local/bin/check-health); test ! -e /run/asked`)
	contains(t, early, "has not loaded")

	must(t, "docker", "stop", "--time", "60", far)
	if status := must(t, "docker", "wait", far); status != "0" {
		t.Errorf("the exit status is %s", status)
	}
	contains(t, must(t, "docker", "logs", far), "router stopping", "Zebra final shutdown")

	must(t, "docker", "exec", near, "sh", "-c", "kill -KILL $(cat /run/frr/ospfd.pid)")
	eventually(t, "[unhealthy]", healthOf(near)...)
	contains(t, must(t, "docker", "inspect", "--format", "{{json .State.Health.Log}}", near), "ospfd does not answer")
}

func TestTheContainerWithFRREndsIfEitherRouterRefusesItsFile(t *testing.T) {
	t.Parallel()
	needImages(t)
	for complaint, files := range map[string]struct{ frr, phloem string }{
		"Phloem routes multicast here": {"interface lo\n ip pim\n", "interfaces: {lo: }\n"},
		"/etc/phloem/phloem.yml:1:":    {"", "interfases: {lo: }\n"},
	} {
		router := startWithFRR(t, "none", files.frr, files.phloem)
		eventually(t, "exited", "docker", "inspect", "--format", "{{.State.Status}}", router)
		if status := must(t, "docker", "wait", router); status == "0" {
			t.Errorf("the exit status is 0 with %q", files)
		}
		contains(t, must(t, "docker", "logs", router), complaint)
	}
}
