package metrics

import (
	"context"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

func TestTheLongestStallIsAGauge(t *testing.T) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{func(context.Context, control.Query) (status.Report, error) {
		return status.Report{LongestStall: 0.012}, nil
	}})
	all, err := registry.Gather()
	for _, f := range all {
		if f.GetName() == "phloem_loop_longest_stall_seconds" && f.GetMetric()[0].GetGauge().GetValue() == 0.012 {
			return
		}
	}
	t.Errorf("it is not among %v: %v", all, err)
}
