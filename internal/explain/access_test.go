package explain

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

func TestAnAccessLinkIsExplained(t *testing.T) {
	expired := []status.Drop{{Protocol: "data", Reason: "ttl-expired", Interface: "eth1", From: ip("10.0.1.9")}}
	raising := func(network string) *status.Raise {
		return &status.Raise{To: 3, From: []netip.Prefix{netip.MustParsePrefix(network)}}
	}
	for name, c := range map[string]struct {
		raise    *status.Raise
		drops    []status.Drop
		leave    string
		problems int
		want     string
	}{
		"a TTL of 1":                 {drops: expired, problems: 1, want: `"raise-ttl: {groups: 239.1.1.1, to: N}"`},
		"one from before the reload": {raise: raising("10.0.1.0/24"), drops: expired, want: "is raised to 3"},
		"one of another network":     {raise: raising("10.0.7.0/24"), drops: expired, problems: 1, want: "10.0.1.9 is in none of its networks"},
		"an older host":              {leave: status.LeaveOlderHost, want: "a leave waits for a query"},
		"a link that is full": {
			drops:    []status.Drop{{Protocol: "igmp", Reason: status.MaxGroups, Interface: "eth1", From: ip("10.0.1.9"), Age: 100}},
			problems: 1, want: `Raise "max-groups" under "igmp" on eth1`,
		},
	} {
		x := onLAN()
		x.Routes[0].Accept, x.Drops, x.Links[0].Raise, x.Links[0].Member.Leave = []string{"eth2", "eth1"}, c.drops, c.raise, c.leave
		Complete(&x, bidirectional)
		var out strings.Builder
		if Write(&out, "", x.Sentences, x.Problems); len(x.Problems) != c.problems || !strings.Contains(strings.Join(strings.Fields(out.String()), " "), c.want) {
			t.Errorf("%s: want %d problems and %q in:\n%s", name, c.problems, c.want, &out)
		}
	}
}
