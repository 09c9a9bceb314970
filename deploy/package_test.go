package deploy_test

import (
	"fmt"
	"testing"
)

// cleanDebian is the smallest Debian that scripts/build-images has had at hand.
func cleanDebian(t *testing.T) string {
	t.Helper()
	for _, image := range []string{"debian:trixie-slim", "phloem-base:debian-13"} {
		if _, err := attempt("docker", "image", "inspect", image); err == nil {
			return image
		}
	}
	return "debian:trixie-slim"
}

// packageInstallsAndRoutes does without a network, so that the package can need nothing else.
func packageInstallsAndRoutes(t *testing.T, file string) {
	needImages(t)
	start := func(image string, flags ...string) (name, pid string) {
		name = uniqueName()
		t.Cleanup(func() { _, _ = attempt("docker", "rm", "--force", name) })
		command := append([]string{"docker", "run", "--detach", "--name", name, "--network", "none", "--entrypoint", "sleep"}, flags...)
		must(t, append(command, image, "3600")...)
		return name, must(t, "docker", "inspect", "--format", "{{.State.Pid}}", name)
	}
	in := func(container, script string) string {
		return must(t, "docker", "exec", container, "sh", "-ec", script)
	}
	router, routerPID := start(cleanDebian(t), "--cap-add", "NET_ADMIN", "--cap-add", "SYS_ADMIN", "--sysctl", "net.ipv4.ip_forward=1")
	must(t, "docker", "cp", file, router+":/tmp/phloem.deb")
	in(router, "dpkg --path-include='/usr/share/*' --install /tmp/phloem.deb")
	contains(t, in(router, "zcat /usr/share/man/man8/phloem.8.gz"), ".SS phloem lab run", `\-\-socket`)
	contains(t, in(router, "cat /usr/lib/systemd/system/phloem.service"), "ExecStart=/usr/bin/phloem ")

	var hosts []string
	for i := 1; i <= 2; i++ {
		host, pid := start("phloem-host")
		hosts = append(hosts, host)
		must(t, "sh", "-ec", fmt.Sprintf(`
			nsenter -t %[2]s -n ip link add eth%[1]d type veth peer name eth0 netns %[3]s
			nsenter -t %[2]s -n ip address add 10.%[1]d.0.1/24 dev eth%[1]d
			nsenter -t %[3]s -n sh -ec 'ip address add 10.%[1]d.0.10/24 dev eth0; ip link set eth0 up; ip route add default dev eth0'`, i, routerPID, pid))
	}
	must(t, "docker", "exec", "--detach", router, "phloem", "run")
	must(t, "docker", "exec", "--detach", hosts[1], "sh", "-c", "phloem recv 239.1.1.1 --count 20 --duration 3m >/tmp/received 2>&1; echo status $? >>/tmp/received")
	eventually(t, "239.1.1.1", "docker", "exec", router, "phloem", "show", "routes", "--interface", "eth2")
	eventually(t, "win", "docker", "exec", router, "phloem", "show", "df", "--interface", "eth1")
	eventually(t, "win", "docker", "exec", router, "phloem", "show", "df", "--interface", "eth2")
	in(hosts[0], "phloem send 239.1.1.1 --count 20 --rate 100")
	eventually(t, "status", "docker", "exec", hosts[1], "cat", "/tmp/received")
	contains(t, in(hosts[1], "cat /tmp/received"), "10.1.0.10", "status 0")

	in(router, "dpkg --remove phloem; test -e /etc/phloem/phloem.yml; test ! -e /usr/bin/phloem; dpkg --purge phloem; test ! -e /etc/phloem")
}
