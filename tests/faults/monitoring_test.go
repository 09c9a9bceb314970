package faults_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/VictoriaMetrics/metricsql"
	"github.com/goccy/go-yaml"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// A series is its labels, with the metric's name among them.
type series map[string]string

// scrape adds what Prometheus would: two labels, and the metric up.
func (r *router) scrape(address string) []series {
	r.t.Helper()
	var conn net.Conn
	r.do(func() (err error) { conn, err = net.Dial("tcp", address); return err })
	defer func() { _ = conn.Close() }()
	fmt.Fprint(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(r.t, err)
	defer func() { _ = response.Body.Close() }()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(response.Body)
	must(r.t, err)
	named := func(name string) series { return series{"__name__": name, "job": "phloem", "instance": address} }
	all := []series{named("up")}
	for name, family := range families {
		for _, metric := range family.GetMetric() {
			s := named(name)
			for _, label := range metric.GetLabel() {
				s[label.GetName()] = label.GetValue()
			}
			all = append(all, s)
		}
	}
	return all
}

// A promQuery is an expression, and the labels of its result that are shown.
type promQuery struct {
	expr  string
	shown []string
}

func submatches(pattern, text string) (all []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	return all
}

func alertQueries(t *testing.T) (queries []promQuery) {
	t.Helper()
	var file struct {
		Groups []struct {
			Name  string
			Rules []struct {
				Alert, Expr, For    string
				Labels, Annotations map[string]string
			}
		}
	}
	text, err := os.ReadFile("../../deploy/monitoring/alerts.yml")
	must(t, err)
	must(t, yaml.UnmarshalWithOptions(text, &file, yaml.Strict()))
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			queries = append(queries, promQuery{rule.Expr, submatches(`\$labels\.(\w+)`, fmt.Sprint(rule.Annotations))})
		}
	}
	if want := strings.Count(string(text), "expr:"); len(queries) != want || want == 0 {
		t.Fatalf("found %d of %d rules", len(queries), want)
	}
	return queries
}

func dashboardQueries(t *testing.T) (queries []promQuery) {
	t.Helper()
	var file struct {
		Templating struct {
			List []struct{ Name, Type, Query, AllValue string }
		}
		Panels []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	text, err := os.ReadFile("../../deploy/monitoring/dashboard.json")
	must(t, err)
	must(t, json.Unmarshal(text, &file))
	for _, panel := range file.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, promQuery{target.Expr, submatches(`\{\{(\w+)\}\}`, target.LegendFormat)})
		}
	}
	if want := strings.Count(string(text), `"expr"`); len(queries) != want || want == 0 {
		t.Fatalf("found %d of %d queries", len(queries), want)
	}
	values := []string{"$__rate_interval", "1m"}
	for _, v := range file.Templating.List {
		if v.Type == "query" {
			values = append(values, "$"+v.Name, v.AllValue)
			queries = append(queries, promQuery{strings.Join(submatches(`^label_values\((.*), \w+\)$`, v.Query), ""), submatches(`(\w+)\)$`, v.Query)})
		}
	}
	for i := range queries {
		queries[i].expr = strings.NewReplacer(values...).Replace(queries[i].expr)
	}
	return queries
}

// selected returns the series of a selector's metric. Some of them must have each value that it names.
func selected(all []series, selector *metricsql.MetricExpr) ([]series, error) {
	for _, f := range slices.Concat(selector.LabelFilterss...) { // of which the name comes first
		if f.Label == "__name__" {
			all = slices.DeleteFunc(slices.Clone(all), func(s series) bool { return s[f.Label] != f.Value })
		}
		alternatives := []string{regexp.QuoteMeta(f.Value)}
		if f.IsRegexp {
			alternatives = strings.Split(f.Value, "|")
		}
		for _, one := range alternatives {
			pattern := regexp.MustCompile("^(" + one + ")$")
			if !slices.ContainsFunc(all, func(s series) bool { return s[f.Label] != "" && pattern.MatchString(s[f.Label]) }) {
				return nil, fmt.Errorf("no series has %s=%s", f.Label, one)
			}
		}
	}
	return all, nil
}

// mistakes lists what a query uses and a router lacks.
func (q promQuery) mistakes(all []series) (found []string) {
	expr, err := metricsql.Parse(q.expr)
	if err != nil {
		return []string{err.Error()}
	}
	labels, picked := slices.Clone(q.shown), []series{}
	metricsql.VisitAll(expr, func(e metricsql.Expr) {
		switch e := e.(type) {
		case *metricsql.MetricExpr:
			some, err := selected(all, e)
			if picked = append(picked, some...); err != nil {
				found = append(found, err.Error())
			}
		case *metricsql.BinaryOpExpr:
			labels = append(labels, e.GroupModifier.Args...)
		case *metricsql.AggrFuncExpr:
			labels = append(labels, e.Modifier.Args...)
			for _, label := range q.shown {
				if slices.Contains(e.Modifier.Args, label) == strings.EqualFold(e.Modifier.Op, "without") {
					found = append(found, e.Name+" removes the label "+label)
				}
			}
		}
	})
	for _, label := range labels {
		among := picked
		if label == "vrf" { // which every metric has in a VRF, and not every kernel can make one
			among = all
		}
		if !slices.ContainsFunc(among, func(s series) bool { return s[label] != "" }) {
			found = append(found, "no series has the label "+label)
		}
	}
	return found
}

func TestTheDashboardAndTheAlertsUseOnlyWhatARouterExports(t *testing.T) {
	t.Parallel()
	const address = "127.0.0.1:9273"
	n := newNetwork(t, 2, "12")
	n.routeByBGP()
	r := n.r[1]
	r.set("r2", "bfd: true")
	r.setMSDP(r.loopbackPeer(2, ""))
	r.interfaces["lo"] = []string{"address: [10.255.0.1/32, 10.254.0.1/32]"}
	r.add("groups", "{range: 236.0.0.0/8, mode: sparse, rp: 10.254.0.1}")
	r.add("anycast-rp", "{rp: 10.254.0.1, members: [10.255.0.1, 10.255.0.2]}")
	r.sections["ipv6"], r.sections["vrfs"], r.sections["metrics"] = "true", "{red: {interfaces: [absent]}}", "{listen: "+address+"}"
	n.start()
	await(t, "a BFD session", func() bool {
		return slices.ContainsFunc(r.scrape(address), func(s series) bool { return s["__name__"] == "phloem_bfd_session_up" })
	})

	all := r.scrape(address)
	for _, q := range slices.Concat(alertQueries(t), dashboardQueries(t)) {
		if mistakes := q.mistakes(all); len(mistakes) > 0 {
			t.Errorf("%s: %q", q.expr, mistakes)
		}
	}
	for _, wrong := range []promQuery{
		{expr: `phloem_neighbours`}, {expr: `phloem_neighbors{link=~".*"}`}, {expr: `phloem_packets_total{detail=~"loop|lop"}`}, {expr: `rate(up[5m]`},
		{expr: `sum by (peer) (phloem_neighbors)`}, {`phloem_neighbors`, []string{"peer"}}, {`sum(phloem_neighbors)`, []string{"interface"}},
	} {
		if len(wrong.mistakes(all)) == 0 {
			t.Errorf("%+v passes", wrong)
		}
	}
}
