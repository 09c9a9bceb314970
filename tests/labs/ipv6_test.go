package labs_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/labs"
)

func hasIPv6(t *testing.T, lab labs.Info) bool {
	t.Helper()
	name := lab.Name
	if len(lab.Labs) > 0 {
		name = lab.Labs[0]
	}
	text, err := os.ReadFile(filepath.Join(builtIn, name, name+".clab.yml"))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Contains(string(text), "ip -6 ")
}

func TestEveryIPv6LabThatNeedsNoGuestPassesOnBothDataPlanesAndLeavesNothing(t *testing.T) {
	everyLabThatNeedsNoGuestPasses(t, true)
}

func sparseModePassesWithPim6d(t *testing.T) {
	t.Log(prepare(t, "lab", "run", "frr-sparse6", "--dataplane", "ebpf").finishes(0).says("PASS frr-sparse6 (data plane ebpf, " + frrVersion()))
}

func TestTheEightCasesPassInIPv6(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`this takes minutes, and "scripts/test long" runs it`)
	}
	if t.Parallel(); whereFRRForwards(t) {
		prepare(t, "lab", "run", "interop6", "--dataplane", "ebpf").finishes(0).hasRowsOf([]string{"bidir"}, eightCases...).leavesNothing()
		t.Log(prepare(t, "lab", "run", "frr-sparse6", "--dataplane", "userspace").finishes(0))
	}
}

// h1's gateway has the link-local address of r2, which is r1's next hop on another link.
func TestAnIPv6GroupIsTracedAndDrawn(t *testing.T) {
	t.Parallel()
	if testenv.NeedRoot(t); !onOwnMachine(t) {
		return
	}
	const group = "ff7e:230:2001:db8:ff::1"
	lab := copyLab(t, filepath.Join(builtIn, "embedded-rp"), "")
	edit(t, lab, "r1.yml", "2001:db8:1::1/64", "[2001:db8:1::1/64, fe80::2/64]")
	edit(t, lab, "r3.yml", "address: fe80::3/64", "address: fe80::3/64, boundary: ff7e:230:2001:db8:ff::2")
	up(t, lab)
	phloem(t, "lab", "trace", lab, "h1", "h3", group).exits(1).says("h3 has not joined " + group)
	receive(t, lab, group)
	awaitOutput(t, group, "lab", "exec", lab, "r2", "phloem", "show", "routes")
	stream(t, lab, group, "64")
	phloem(t, "lab", "trace", lab, "h1", "h3", group).exits(0).says("2001:db8:1::10", "r1", "r2", "r3")
	phloem(t, "lab", "draw", lab, group, "--format", "mermaid").exits(0).says("RP 2001:db8:ff::2", "sender", "receiver", "native")

	const barred = "ff7e:230:2001:db8:ff::2"
	receive(t, lab, barred)
	stream(t, lab, barred, "64")
	phloem(t, "lab", "trace", lab, "h1", "h3", barred).exits(1).says("r3", "boundary")
}
