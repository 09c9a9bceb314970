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

// standing lists what a mode's routers say whether or not any group is in use.
var standing = map[string][]kind{
	"bidir":  {{"pim", "offer"}, {"pim", "winner"}, {"pim", "backoff"}, {"pim", "pass"}},
	"cbt":    {{"cbt", "hello"}},
	"nimpim": {{"nimpim", "greeting"}, {"nimpim", "map-update"}, {"nimpim", "map-ack"}},
}

// common lists the messages that serve no one mode or group. A Register is data in a tunnel.
var common = []string{"hello", "bootstrap", "candidate-rp", "candidate-core", "register"}

// signals reports whether a mode builds trees with a kind of message. CBT and Nimpim have protocols
// of their own, but Nimpim borrows PIM's Registers.
func signals(mode string, k kind) bool {
	switch {
	case slices.Contains(common, k.name) || slices.Contains(standing[mode], k) || slices.Contains(standing["bidir"], k):
		return false
	case mode == "nimpim" && (k.name == "register-stop" || k.name == "null-register"):
		return true
	case mode == "cbt" || mode == "nimpim":
		return k.protocol == mode
	}
	return k.protocol == "pim"
}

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
	return m.only(func(k kind) bool { return slices.Contains(standing[mode], k) })
}

func (m messages) signalling(mode string) map[string]int {
	return m.only(func(k kind) bool { return signals(mode, k) })
}

func (m messages) only(wanted func(kind) bool) map[string]int {
	byName := map[string]int{}
	for k, n := range m {
		if n > 0 && wanted(k) {
			byName[k.name] += n
		}
	}
	return byName
}
