package faults_test

import (
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// r2 is an old router, so r1 has to register in every mode. The hosts leave their checksums
// to the links, and r2's link to the RP finishes what it takes to be owed.
func TestSteadyRegistersNeedNeitherDaemon(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "ethtool")
	n, h1, h3 := line(t)
	for _, r := range n.r[1:] {
		r.sections["sparse"] = "{spt-switch: never}"
	}
	n.r[2].sections["old-router"] = "true"
	n.r[2].run("", "ethtool", "-K", "r3", "tx", "off")
	n.start()
	var all streams
	for _, group := range []string{bidirGroup, umpGroup, sparseGroup} {
		f := join(h1, group, h3)
		n.r[3].awaitMember(group)
		all = append(all, f.establish())
	}
	all.awaitFlowing()

	first, rp := n.r[1], n.r[3]
	first.signal(syscall.SIGSTOP)
	rp.signal(syscall.SIGSTOP)
	all.awaitFlowing()
	first.signal(syscall.SIGCONT)
	rp.signal(syscall.SIGCONT)
	all.expectWhole()
	if made, all := first.count("sent", "encapsulated"), first.count("sent", "register"); made < 300 || all <= made {
		t.Errorf("the kernel made %d of %d Registers", made, all)
	}
	if opened, all := rp.count("received", "decapsulated"), rp.count("received", "register"); opened < 300 || all <= opened {
		t.Errorf("the kernel opened %d of %d Registers", opened, all)
	}
}
