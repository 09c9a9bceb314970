package instance

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Warn is that of protocol.Observer.
func (in *Instance) Warn(message string, args ...any) { in.warnings.Warn(message, args...) }

// Tell is that of protocol.Observer.
func (in *Instance) Tell(event status.Event) {
	if in.shared.Observer != nil {
		in.shared.Observer(event)
	}
}

func (l *link) tell(event status.Event) {
	event.Interface = l.Name
	l.instance.Tell(event)
}

func (l *link) tellOfNeighbor(addr netip.Addr, event neighbor.Event) {
	var kind, message, reason string
	switch event {
	case neighbor.Up:
		kind, message, reason = status.NeighborUp, "neighbour up", "its Hello was heard"
	case neighbor.Restarted:
		kind, message, reason = status.NeighborRestarted, "neighbour restarted", l.Neighbors.Reason
	case neighbor.Down:
		kind, message, reason = status.NeighborDown, "neighbour down", l.Neighbors.Reason
	default:
		return
	}
	l.instance.env.Log.Info(message, "interface", l.Name, "neighbor", addr, "reason", reason)
	l.tell(status.Event{Kind: kind, Peer: addr, Reason: reason})
}

// debug logs a message that was sent or received.
func (in *Instance) debug(what string, p Packet, m protocol.Message) {
	if !in.env.Log.Enabled(context.Background(), slog.LevelDebug) {
		return
	}
	in.env.Log.Debug(what, append(in.describe(p, "type", m.Name()), gist(m)...)...)
}

// describe gives a packet's header, and one more pair, as slog's arguments.
func (in *Instance) describe(p Packet, key, value string) []any {
	args := []any{"protocol", in.protocolName(p.Protocol), key, value, "from", p.Source, "to", p.Destination}
	if name := in.linkName(p.Interface); name != "" {
		args = append(args, "interface", name)
	}
	return args
}

// gist gives a message's main fields as slog's arguments.
func gist(m protocol.Message) []any {
	switch m := m.(type) {
	case *wire.Hello:
		return []any{"hold-time", m.HoldTime}
	case *wire.Election:
		return []any{"rp", m.RP, "preference", m.Metric.Preference, "metric", m.Metric.Metric}
	case *wire.Assert:
		return []any{"group", m.Group, "source", m.Source, "preference", m.Metric.Preference, "metric", m.Metric.Metric}
	case *wire.StateRefresh:
		return []any{"group", m.Group, "source", m.Source, "pruned", m.Pruned}
	case *wire.Graft:
		return gist(&m.Body)
	case *wire.Register:
		source, group := m.Addresses()
		return []any{"group", group, "source", source}
	case *wire.RegisterStop:
		return []any{"group", m.Group, "source", m.Source}
	case *wire.Leave:
		return []any{"group", m.Group}
	case *wire.JoinPrune:
		if len(m.Groups) > 0 {
			first := m.Groups[0]
			return []any{"upstream", m.Upstream, "groups", len(m.Groups), "first", first.Group, "joins", len(first.Joins), "prunes", len(first.Prunes)}
		}
	case *wire.Report:
		if len(m.Records) > 0 {
			return []any{"groups", len(m.Records), "first", m.Records[0].Group}
		}
	}
	return nil
}
