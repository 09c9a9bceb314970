package meter

import (
	"context"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
)

// A kind is a type of control message, as the routers' counters name it.
type kind struct{ protocol, name string }

type messages map[kind]int

// A census holds what each router has sent since it started.
type census map[string]messages

// standingKinds are what a mode's routers say whether or not any group is in use. PIM's
// Hellos are not here, since all modes share them.
var standingKinds = map[string][]string{
	"bidir": {"offer", "winner", "backoff", "pass"},
}

// protocolOf names the counters that hold a mode's messages.
func protocolOf(mode string) string {
	if mode == "cbt" || mode == "nimpim" {
		return mode
	}
	return "pim"
}

// notOfTrees are PIM's messages that serve no one group. A Register is data in a tunnel.
var notOfTrees = slices.Concat([]string{"hello", "bootstrap", "candidate-rp", "register"}, standingKinds["bidir"])

func (m *Meter) count(ctx context.Context) (census, error) {
	answers, err := m.checker.Ask(ctx, status.Counters)
	all := census{}
	for router, answer := range answers {
		all[router] = messages{}
		for _, c := range answer.Counters {
			if c.Event == "sent" {
				all[router][kind{c.Protocol, c.Detail}] = int(c.Packets)
			}
		}
	}
	return all, err
}

// since adds up what the routers have sent after an earlier census.
func (c census) since(earlier census) messages {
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

func (m messages) standing(mode string) map[string]int {
	return m.of(mode, func(name string) bool { return slices.Contains(standingKinds[mode], name) })
}

func (m messages) signalling(mode string) map[string]int {
	return m.of(mode, func(name string) bool {
		return !slices.Contains(standingKinds[mode], name) && !slices.Contains(notOfTrees, name)
	})
}

func (m messages) of(mode string, wanted func(name string) bool) map[string]int {
	byName := map[string]int{}
	for k, n := range m {
		if k.protocol == protocolOf(mode) && n > 0 && wanted(k.name) {
			byName[k.name] = n
		}
	}
	return byName
}
