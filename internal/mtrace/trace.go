// Package mtrace is a client of Mtrace2 (RFC 8487). It traces a stream twice, and finds where it stops.
package mtrace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/words"
)

// Options say what to trace. The system's routes supply the addresses and names that are zero, but for Source.
type Options struct {
	Source, Group netip.Addr
	// Router is the receiver's, and SourceRouter the source's.
	Router, SourceRouter netip.Addr
	// Client is this machine's address, for the Replies.
	Client         netip.Addr
	Interface, VRF string
	MaxHops        int
	// Timeout is the wait for a Reply, and Interval that between the two traces.
	Timeout, Interval time.Duration
}

// errSilent means that no Reply has come.
var errSilent = errors.New("no reply")

// A tracer asks one question at a time, as section 5.2 requires.
type tracer struct {
	Options
	// routers may be the receiver's, the likeliest first.
	routers []netip.Addr
	// exchange sends a Query, and returns the blocks of its Replies, or errSilent.
	exchange func(ctx context.Context, router netip.Addr, query codec.Message) ([]codec.Block, error)
	id       uint16
}

// Run returns an error only if it cannot ask.
func Run(ctx context.Context, o Options) (Report, error) {
	h, err := findHost(o)
	if err != nil {
		return Report{}, err
	}
	o.Client = h.address
	t := tracer{Options: o, routers: h.routers(o), exchange: h.exchange, id: uint16(rand.Uint32())}
	return t.run(ctx)
}

// A leg is the routers that one Query passes, in that order.
type leg struct {
	router netip.Addr
	query  codec.Message
	hops   []Hop
	// silent is true if the router after them does not answer.
	silent bool
}

func (l leg) last() Hop {
	if len(l.hops) == 0 {
		return Hop{Next: l.router}
	}
	return l.hops[len(l.hops)-1]
}

// reachesSource is the test of section 5.8.1.
func (l leg) reachesSource() bool {
	h := l.last()
	return h.In != "" && !h.Next.IsValid() && !h.RP && h.fault != codec.NoRoute
}

func (t *tracer) run(ctx context.Context) (Report, error) {
	query := codec.Message{Type: codec.Query, Group: t.Group, Source: t.Source, Client: t.Client}
	query.Queries = []codec.ExtendedQuery{{Type: codec.WantDetail, Transitive: true}}
	report := Report{Source: t.Source, Group: t.Group, Client: t.Client, Hops: []Hop{}, Notes: []string{}}
	receiver, err := t.walk(ctx, t.routers, query)
	if err != nil {
		return report, err
	}
	if len(receiver.hops) == 0 {
		report.Outcome, report.Cause = Unknown, noAnswer
		report.Text = fmt.Sprintf(`No router answers for this link; asked %s. On each Phloem router, set "mtrace: {clients: %s}" and type "phloem reload". `+
			`Name another router with --router.`, words.List(t.routers), netip.PrefixFrom(t.Client, t.Client.BitLen()))
		return report, nil
	}
	var source leg
	if t.Source.IsValid() && receiver.last().RP {
		if source, err = t.sourceSide(ctx, receiver, &report); err != nil {
			return report, err
		}
	}
	select {
	case <-ctx.Done():
		return report, ctx.Err()
	case <-time.After(t.Interval):
	}
	if err := errors.Join(t.repeat(ctx, &receiver, &report), t.repeat(ctx, &source, &report)); err != nil {
		return report, err
	}
	report.judge(report.join(receiver, source))
	return report, nil
}

func (t *tracer) ask(ctx context.Context, l leg, hops int) (found []Hop, err error) {
	t.id++
	l.query.ID, l.query.Hops = t.id, uint8(hops)
	blocks, err := t.exchange(ctx, l.router, l.query)
	for _, b := range blocks {
		found = append(found, hopOf(b, l.query.Asks(codec.SourceSide)))
	}
	return found, err
}

// walk finds the first of some routers that takes a Query, and traces from there as far as routers answer.
func (t *tracer) walk(ctx context.Context, routers []netip.Addr, query codec.Message) (l leg, err error) {
	for _, router := range routers {
		l = leg{router: router, query: query}
		if l.hops, err = t.ask(ctx, l, 1); err != nil && !errors.Is(err, errSilent) {
			return l, err
		}
		if len(l.hops) > 0 && l.last().fault != codec.WrongLastHop {
			return l, t.extend(ctx, &l)
		}
	}
	l.hops, l.silent = nil, true
	return l, nil
}

// extend asks for the whole path, and failing that for one more hop at a time (section 5.2).
func (t *tracer) extend(ctx context.Context, l *leg) error {
	for limit := t.MaxHops; l.last().Next.IsValid() && len(l.hops) < t.MaxHops; limit = len(l.hops) + 1 {
		hops, err := t.ask(ctx, *l, limit)
		switch {
		case err == nil:
			if l.hops = hops; len(hops) < limit {
				return nil
			}
		case !errors.Is(err, errSilent):
			return err
		case limit == len(l.hops)+1:
			l.silent = true
			return nil
		}
	}
	return nil
}

// sourceSide traces from the source's router to the RP. No router knows that way backwards: it need not be the route to the source.
func (t *tracer) sourceSide(ctx context.Context, receiver leg, report *Report) (leg, error) {
	addresses, query := []netip.Addr{t.SourceRouter}, receiver.query
	if !t.SourceRouter.IsValid() {
		query.Group = netip.Addr{}
		toSource, err := t.walk(ctx, slices.Compact([]netip.Addr{receiver.router, t.routers[len(t.routers)-1]}), query)
		if err != nil {
			return leg{}, err
		}
		switch last := toSource.last(); {
		case toSource.reachesSource() && !last.address.IsLinkLocalUnicast():
			// A Query for its address on a LAN may come through another router there, and be refused for that.
			addresses = slices.Compact([]netip.Addr{last.address, last.Router})
		case len(toSource.hops) > 0 && last.Next.IsGlobalUnicast():
			addresses[0] = last.Next // which may yet answer for itself
		default:
			report.note("The source's router was not found: the trace of the route to %s ends at %s. Name it with --source-router.",
				t.Source, cmp.Or(last.Router, last.Next))
			return leg{}, nil
		}
	}
	query.Group, query.Queries = t.Group, append(slices.Clone(query.Queries), codec.ExtendedQuery{Type: codec.SourceSide})
	l, err := t.walk(ctx, addresses, query)
	if len(l.hops) == 0 || l.hops[0].fault == codec.UnknownQuery {
		report.note("%s, on the route to the source, does not answer as its router. Name another with --source-router.", l.router)
		l.hops, l.silent = nil, true
	}
	return l, err
}

// repeat traces a leg again, and compares the counts of the routers that are still in their places (section 5.3).
func (t *tracer) repeat(ctx context.Context, l *leg, report *Report) error {
	if len(l.hops) == 0 {
		return nil
	}
	limit := t.MaxHops
	if l.silent {
		limit = len(l.hops)
	}
	hops, err := t.ask(ctx, *l, limit)
	if errors.Is(err, errSilent) {
		hops, err = t.ask(ctx, *l, limit)
	}
	if errors.Is(err, errSilent) || err == nil && hops[0].fault == codec.WrongLastHop {
		report.note("The second trace from %s got no answer, so its counts cannot be compared.", l.hops[0].Router)
		return nil
	} else if err != nil {
		return err
	}
	samePlace := func(a, b Hop) bool { return a.Router == b.Router && a.In == b.In }
	if !slices.EqualFunc(hops, l.hops, samePlace) {
		report.note("The path has changed between the two traces. The later one is shown.")
	}
	for i := range min(len(hops), len(l.hops)) {
		if samePlace(hops[i], l.hops[i]) {
			hops[i].since(l.hops[i])
		}
	}
	l.hops, l.silent = hops, l.silent && len(hops) == limit && hops[limit-1].Next.IsValid()
	return nil
}

func (r *Report) note(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}

// A gap is a part of the path that is not known.
type gap struct {
	// before is the index of the hop to which the packets come out of it.
	before int
	// silent is the router there that does not answer, if that is why.
	silent netip.Addr
}

// join puts the legs together at the first router of the source's side that the receiver's has too. It returns nil for a complete path.
func (r *Report) join(receiver, source leg) *gap {
	r.Hops = receiver.hops
	rising := slices.DeleteFunc(slices.Clone(source.hops), func(h Hop) bool { return h.relayed })
	met := false
	for i, h := range rising {
		at := slices.IndexFunc(r.Hops, h.is)
		if met = at >= 0; !met {
			continue
		}
		if above := len(r.Hops) - 1 - at; above > 0 {
			r.note("The packets turn toward the receiver at hop %d, %s short of the RP's router %s.", at+1, words.Count(above, "hop"), receiver.last().Router)
		}
		turn := &r.Hops[at]
		if turn.In, turn.Next = h.In, (netip.Addr{}); h.Cause != "" && (turn.Cause == "" || turn.secondary) {
			turn.Cause, turn.Text, turn.secondary = h.Cause, h.Text, h.secondary
		}
		if turn.fault == codec.NoError && h.fault == codec.WrongIf {
			turn.fault, turn.Code = h.fault, h.Code
		}
		r.Hops, rising = r.Hops[:at+1], rising[:i]
		break
	}
	g := &gap{before: len(r.Hops) - 1}
	slices.Reverse(rising)
	r.Hops = append(r.Hops, rising...)
	r.Complete = met || receiver.reachesSource() || receiver.last().RP && (!r.Source.IsValid() || source.last().RP || source.last().Tunnel != "")
	for _, l := range []leg{receiver, source} {
		if l.silent && !r.Complete {
			g.silent = l.last().Next
		}
	}
	if r.Complete {
		return nil
	}
	return g
}
