package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
)

// Ingress says who else has a hand in an interface's packets, and what has come of that.
func Ingress(name string, in status.Ingress) (sentences []string) {
	say := func(format string, args ...any) {
		sentences = append(sentences, "On "+name+", "+fmt.Sprintf(format, args...))
	}
	if len(in.Ahead) > 0 {
		say("packets first pass %s, which may drop them.", words.List(in.Ahead))
	}
	if in.Error != "" {
		say("the daemon forwards, because the eBPF program cannot be attached: %s.", in.Error)
	} else if in.Bypassed {
		say("the daemon has handled %s that bypassed the eBPF program. That is slower.", words.Count(in.Missed, "packet"))
	}
	if in.Removals > 0 {
		say("something has removed the eBPF program %s.", words.Count(uint64(in.Removals), "time"))
	}
	return sentences
}

func (x Explainer) describeIngress() {
	for _, l := range x.Links {
		x.Sentences = append(x.Sentences, Ingress(l.Interface, l.Ingress)...)
	}
}

// diagnoseSamples finds packets that reached a link and not the forwarder. It needs all the drops.
func (x Explainer) diagnoseSamples() {
	slices.SortFunc(x.Samples, func(a, b status.Drop) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.From.Compare(b.From))
	})
	for _, s := range x.Samples {
		e, ahead := x.Entry(s.From), x.Link(s.Interface).Ingress.Ahead
		diverted := e.Packets > 0 && e.Idle == nil
		dropped := slices.ContainsFunc(slices.Concat(x.Drops, x.Unused), func(d status.Drop) bool {
			return d.Protocol == data && d.From == s.From && d.Age <= s.Age+skew
		})
		wanted := x.isWantedBeyond(s.Interface, s.From) || s.Age < 2*skew && x.wouldPassOn(s)
		if len(ahead) > 0 && s.Age <= lately && wanted && x.onlyDropped(s) && !diverted && !dropped {
			x.Add(status.Problem{
				Cause: "intercepted", Interface: s.Interface,
				Text: fmt.Sprintf("Packets from %s arrive on %s, the last %s ago, and do not reach the forwarder. They first pass %s.",
					s.From, s.Interface, words.Span(float64(s.Age)), words.List(ahead)),
				Mend: fmt.Sprintf(`Have that let the group through. "tc -s filter show dev %s ingress" lists the filters, and "bpftool net" the programs.`, s.Interface),
			})
		}
	}
}

func (x Explainer) isWantedBeyond(link string, source netip.Addr) bool {
	return slices.ContainsFunc(x.waitingOn(source), func(name string) bool { return name != link })
}

// suspectXDP names a program in the path of packets that are awaited, if nothing else is to blame.
// What that drops leaves no trace.
func (x Explainer) suspectXDP() {
	if x.Waiting == nil || len(x.Problems) > 0 {
		return
	}
	for _, l := range x.Links {
		onPath := l.Interface == x.Waiting.Interface || x.Waiting.Interface == "" || slices.Contains(x.Entry(x.Source).Accept, l.Interface)
		if l.Ingress.XDP != "" && onPath && x.isWantedBeyond(l.Interface, x.Source) {
			x.Add(status.Problem{
				Cause: "xdp", Interface: l.Interface,
				Text: fmt.Sprintf("No packet arrives, and if a host is sending, %s on %s may be dropping them unseen.", l.Ingress.XDP, l.Interface),
				Mend: fmt.Sprintf(`Check that it passes the group, or try without it: "ip link set dev %s xdp off".`, l.Interface),
			})
		}
	}
}
