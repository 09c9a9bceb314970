package meter

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

// A kind is a type of control message, as the routers' counters name it.
type kind struct{ protocol, name string }

type messages map[kind]int

// A snapshot holds what each router has sent since it started.
type snapshot map[string]messages

// common lists the messages that serve no one mode or group. A Register is data in a tunnel.
var common = []string{"hello", "bootstrap", "candidate-rp", "candidate-core", "register"}

// isStanding reports whether a mode's routers send a kind of message even while no group is in use.
func isStanding(name string, k kind) bool {
	mode := protocols.Mode(name)
	return k.protocol == cmp.Or(mode.Protocol, "pim") && slices.Contains(mode.Standing, k.name)
}

// signals reports whether a mode builds trees with a kind of message.
func signals(name string, k kind) bool {
	if slices.Contains(common, k.name) || slices.ContainsFunc(protocols.ModeNames(), func(other string) bool { return isStanding(other, k) }) {
		return false
	}
	mode := protocols.Mode(name)
	return k.protocol == cmp.Or(mode.Protocol, "pim") || slices.Contains(mode.Borrowed, k.name)
}

func (m *Meter) count(ctx context.Context) (snapshot, error) {
	answers, err := m.checker.Ask(ctx, status.Counters)
	all := snapshot{}
	for router, answer := range answers {
		all[router] = messages{}
		for _, c := range answer.Counters {
			if c.Event == "sent" {
				// A mode's messages are the same in both families.
				all[router][kind{strings.TrimSuffix(c.Protocol, "6"), c.Detail}] += int(c.Packets)
			}
		}
	}
	return all, err
}

// since adds up what the routers have sent after an earlier snapshot.
func (c snapshot) since(earlier snapshot) messages {
	sum := messages{}
	for router, sent := range c {
		for k, n := range sent {
			sum[k] += n - earlier[router][k]
		}
	}
	return sum
}

func (m messages) add(more messages) {
	for k, n := range more {
		m[k] += n
	}
}

func (m messages) only(mode string, wanted func(mode string, k kind) bool) map[string]int {
	byName := map[string]int{}
	for k, n := range m {
		if n > 0 && wanted(mode, k) {
			byName[k.name] += n
		}
	}
	return byName
}
