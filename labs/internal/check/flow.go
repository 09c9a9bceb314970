package check

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
)

// A flow is one stream's traffic from one host, as another has heard it so far.
type flow struct {
	plan     expect.Send
	group    netip.Addr
	from, to string
	joined   bool
	// ping means that the packets are the replies to echo requests.
	ping    bool
	sources []source
	// overflow counts the packets that the receiver's own socket dropped.
	overflow uint64
}

// A source is the traffic from one address. Its packets count from 1.
type source struct {
	sent uint64
	// heard is empty unless the packets came with that address.
	heard traffic.Stream
}

func (s source) missing() []traffic.Run {
	runs := slices.Clone(s.heard.Missing)
	if s.heard.First > 1 {
		runs = slices.Insert(runs, 0, traffic.Run{First: 1, Last: s.heard.First - 1})
	}
	if s.heard.Last < s.sent {
		runs = append(runs, traffic.Run{First: s.heard.Last + 1, Last: s.sent})
	}
	return runs
}

func (f flow) wanted() bool { return f.plan.Wanted(f.from, f.to) }

// underWay reports whether the packets that precede a fault have had their turn.
func (f flow) underWay() bool {
	count := uint64(f.plan.Count)
	return !slices.ContainsFunc(f.sources, func(s source) bool {
		return s.sent < count || f.wanted() && s.heard.Last < count
	})
}

// steady reports whether the latest packets of a warm-up have all arrived.
func (f flow) steady() bool {
	return !f.joined || !f.wanted() || !slices.ContainsFunc(f.sources, func(s source) bool {
		start := s.heard.First
		if gaps := s.heard.Missing; len(gaps) > 0 {
			start = gaps[len(gaps)-1].Last + 1
		}
		return s.heard.Last+1 < start+warmUpRun || s.heard.Last+1 < s.sent
	})
}

// complete reports whether there is nothing more to wait for. A last packet that
// is still on its way is not counted as lost just because a bound allows it.
func (f flow) complete() bool {
	ended := !slices.ContainsFunc(f.sources, func(s source) bool { return s.heard.Last < s.sent })
	return !f.joined || !f.wanted() || ended && f.count().Lost <= f.plan.Allow.Lost && !f.lostOutsideFault()
}

// lostOutsideFault reports whether a stream that runs through a fault lost any
// of the packets that come before it or after it.
func (f flow) lostOutsideFault() bool {
	count := uint64(f.plan.Count)
	return len(f.plan.During) > 0 && slices.ContainsFunc(f.sources, func(s source) bool {
		return slices.ContainsFunc(s.missing(), func(r traffic.Run) bool { return r.First <= count || r.Last+count > s.sent })
	})
}

func (f flow) count() report.Delivery {
	d := report.Delivery{Group: f.group, From: f.from, To: f.to, Sources: len(f.sources), Ping: f.ping}
	for _, s := range f.sources {
		d.Sent += int(s.sent)
		d.Received += int(s.heard.Received)
		d.Duplicates += int(s.heard.Duplicates + s.heard.Stale)
	}
	if f.wanted() {
		d.Expected, d.Lost = d.Sent, d.Sent-d.Received
	}
	return d
}

func (f flow) judge() report.Delivery {
	d, allow := f.count(), f.plan.Allow
	if d.Lost > 0 {
		d.Missing = f.gaps()
	}
	var faults []string
	switch {
	case !f.wanted():
		if d.Received > 0 {
			faults = append(faults, "expected none")
		}
	case !f.joined:
		faults = append(faults, "it has not joined "+d.Group.String())
	case d.Lost > allow.Lost:
		faults = append(faults, fmt.Sprintf("%d lost (%s)%s", d.Lost, d.Missing, beyond(allow.Lost)))
	case f.lostOutsideFault():
		faults = append(faults, fmt.Sprintf("%d lost (%s), but the first and last %d must all arrive", d.Lost, d.Missing, f.plan.Count))
	}
	if d.Duplicates > allow.Duplicates {
		faults = append(faults, words.Count(d.Duplicates, "duplicate")+beyond(allow.Duplicates))
	}
	if d.Passed = len(faults) == 0; d.Passed {
		return d
	}
	if f.overflow > 0 {
		faults = append(faults, fmt.Sprintf("its own socket dropped %d", f.overflow))
	}
	if f.ping {
		d.Problem = fmt.Sprintf("%s answered %d of %s from %s in %s: %s",
			f.to, d.Received, words.Count(d.Sent, "ping"), f.from, words.Family(f.group), strings.Join(faults, "; "))
		return d
	}
	from := f.from
	if len(f.plan.Groups) > 1 {
		from += " to " + f.group.String()
	}
	d.Problem = fmt.Sprintf("%s received %d of %s from %s: %s",
		f.to, d.Received, words.Count(d.Sent, "packet"), from, strings.Join(faults, "; "))
	return d
}

func beyond(allowed int) string {
	if allowed == 0 {
		return ""
	}
	return fmt.Sprintf(", more than the %d allowed", allowed)
}

// gaps says which packets are missing, or of how many sources.
func (f flow) gaps() string {
	if len(f.sources) > 1 {
		whole := func(s source) bool { return len(s.missing()) == 0 }
		return fmt.Sprintf("from %d of %d sources", len(slices.DeleteFunc(slices.Clone(f.sources), whole)), len(f.sources))
	}
	var runs []string
	for _, r := range f.sources[0].missing() {
		runs = append(runs, "#"+r.Label())
	}
	return some(runs)
}
