package frr

import (
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/terminal"
)

func FuzzConverse(f *testing.F) {
	for _, seed := range []string{"FRRouting 8.4.4\n\x00\x00\x00\x00", "{}\n\x00\x00\x00\x01", "% Unknown\x1b\x00\x00\x00\x02", "cut\x00\x00", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, answer string) {
		text, err := converse(struct {
			io.Reader
			io.Writer
		}{strings.NewReader(answer), io.Discard}, PIMD, "show version")

		want, end, _ := strings.Cut(answer, "\x00")
		want = strings.TrimSpace(want)
		switch good := len(end) >= 3 && (end[2] == 0 || want == "{}"); {
		case good != (err == nil), good && string(text) != want:
			t.Errorf("got %q and the error %v", text, err)
		case !good && err.Error() != terminal.Escape(err.Error()):
			t.Errorf("%q is not safe to print", err)
		}
	})
}

// FuzzShow asks about every topic. Only those of routes and BGP need a second answer.
func FuzzShow(f *testing.F) {
	for _, seed := range []string{
		`{"eth1": {"state": "up", "address": "10.0.0.1", "pimDesignatedRouter": "10.0.0.2"}}`,
		`{"eth1": {"10.0.0.2": {}}}`,
		`{"peers": {"10.0.0.2": {"state": "Established"}}}`,
		`{"10.255.0.1": [{"group": "224.0.0.0/4", "outboundInterface": "eth1"}]}`,
		`{"bsr": "0.0.0.0"}`,
		`{"239.1.1.1": {"*": {"installed": 1, "iif": "eth1", "oil": {"pimreg": {}, "eth2": {}}}, "10.1.0.9": {"installed": 1}}}`,
		"Group 232.0.0.1 --- Nexthop 10.0.0.2 Interface eth1",
		"eth1 10.0.0.1 10.1.0.9 239.1.1.1 LOSER 10.0.0.2 00:00:01 00:02:59\n",
		"null",
	} {
		f.Add(seed, `{"239.1.1.1": {"10.1.0.9": {"regState": "RegPrune", "sptBit": 1}}}`)
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		for _, topic := range protocols.Topics() {
			answers := []string{first, second}
			report, _ := show(func(_, _ string) (text []byte, _ error) {
				text, answers = []byte(answers[0]), answers[1:]
				return text, nil
			}, control.Query{Topic: topic, Address: netip.MustParseAddr("10.1.0.9")}, []string{PIMD})
			for _, r := range report.Routes {
				if slices.Contains(r.Out, "pimreg") || !slices.IsSorted(r.Out) {
					t.Errorf("a route leads out of %q", r.Out)
				}
			}
			for _, p := range report.RPF {
				if p.Reachable && p.Interface == "" {
					t.Errorf("the path %+v has no interface", p)
				}
			}
		}
	})
}
