package labs_test

import (
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestPingsAreJudgedApartFromTheirStream(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	lab := copyLab(t, "testdata/small", "")
	edit(t, lab, "expect.yml", "count: 5}", "count: 5, ping: true}\n    timeout: 2s")
	edit(t, lab, "small.clab.yml", "10.1.0.10/24 dev eth1", "10.1.0.10/24 dev eth1, ip route add default via 10.1.0.1")
	phloem(t, "lab", "run", lab).exits(1).says("h2 answered 0 of 5 pings from h1 in IPv4: 5 lost (#1-5)").lacks("packets from h1")

	edit(t, lab, "small.clab.yml", "10.2.0.10/24 dev eth1", "10.2.0.10/24 dev eth1, ip route add default via 10.2.0.1")
	phloem(t, "lab", "run", lab).exits(0).says("3     IPv4 ping  h1    5     5\n", "10 packets received, none lost, none duplicated")
}
