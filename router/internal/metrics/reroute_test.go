package metrics

import (
	"context"
	"maps"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

func TestProtectedChannelsAreCountedByState(t *testing.T) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{func(context.Context, control.Query) (status.Report, error) {
		channels := []status.Protection{{State: status.Protected}, {State: status.Unprotected}, {State: status.Protected}}
		return status.Report{FastReroute: &status.RerouteState{Switches: 7, Channels: channels}}, nil
	}})
	all, err := registry.Gather()
	got := map[string]float64{}
	for _, f := range all {
		for _, m := range f.GetMetric() {
			if name, ok := strings.CutPrefix(f.GetName(), "phloem_fast_reroute_"); ok {
				for _, label := range m.GetLabel() {
					name = label.GetValue()
				}
				got[name] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
			}
		}
	}
	if want := map[string]float64{"protected": 2, "waiting": 0, "unprotected": 1, "switches_total": 7}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v: %v", got, want, err)
	}
}
