package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"
)

func compileSchema(t *testing.T) (root map[string]any, validate func(any) error) {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	if err := errors.Join(json.Unmarshal([]byte(Schema()), &root), compiler.AddResource("schema.json", root)); err != nil {
		t.Fatal(err)
	}
	return root, compiler.MustCompile("schema.json").Validate
}

// keysAt lists the keys of a mapping, or of a list's items, as the schema has them.
func keysAt(t *testing.T, path ...string) []string {
	t.Helper()
	node, _ := compileSchema(t)
	for _, key := range path {
		node = node["properties"].(map[string]any)[key].(map[string]any)
		if items, ok := node["items"].(map[string]any); ok && node["properties"] == nil {
			node = items
		}
	}
	return slices.Sorted(maps.Keys(node["properties"].(map[string]any)))
}

// bareIPv6 finds the addresses that the YAML library by itself may cut at a colon.
var bareIPv6 = regexp.MustCompile(`([ \[])([[:xdigit:]]*:[[:xdigit:]]*:[\w:./%]*)`)

func asJSON(t *testing.T, text string) (document any) {
	t.Helper()
	var loose any
	err := yaml.Unmarshal([]byte(bareIPv6.ReplaceAllString(text, `$1"$2"`)), &loose)
	data, _ := json.Marshal(loose)
	if err := errors.Join(err, json.Unmarshal(data, &document)); err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return document
}

func TestTheSchemaAcceptsEveryExample(t *testing.T) {
	_, validate := compileSchema(t)
	for _, text := range cleanFiles(t) {
		if err := validate(asJSON(t, text)); err != nil {
			t.Errorf("%v\n%s", err, text)
		}
	}
	for _, text := range []string{"groups: []", "interfaces: {eth1: {addr: 10.0.0.1/24}}", "interfaces: eth1\nroutes: [{prefix: 10.0.0.1, via: 10.0.0.2}]"} {
		if _, err := Parse("r.yml", []byte(text)); err == nil || validate(asJSON(t, text)) == nil {
			t.Errorf("the parser or the schema accepts %q", text)
		}
	}
}

// A prober learns from the parser's messages what it accepts at each place that the schema describes.
type prober struct {
	*testing.T
	probes int
	defs   map[string]any
}

// complaint puts a value at a place, and returns what the parser says of that place.
func (p *prober) complaint(path string, place func(any) any, value any) string {
	p.probes++
	text, _ := json.Marshal(place(value))
	_, err := Parse("r.yml", text)
	for line := range strings.Lines(fmt.Sprint(err)) {
		if _, said, ok := strings.Cut(line, ": "+strings.TrimPrefix(path+": ", ": ")); ok && !strings.Contains(said, "is missing") {
			return said
		}
	}
	return ""
}

// offers requires the parser's list of what it would take to be the schema's.
func (p *prober) offers(path, complaint string, want []string) {
	_, list, _ := strings.Cut(complaint, ";")
	got := slices.DeleteFunc(regexp.MustCompile(`[a-z][a-z0-9-]*`).FindAllString(list, -1), func(word string) bool {
		return slices.Contains([]string{"use", "one", "of", "or"}, word)
	})
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		p.Errorf("%s: the schema has %v, and the parser says: %s", path, want, complaint)
	}
}

func (p *prober) walk(path string, place func(any) any, schema map[string]any) {
	const nonsense = "qqqqqqqqqqqqqqqq"
	descend := func(key string, child any) {
		p.walk(strings.TrimPrefix(path+"."+key, "."), func(v any) any { return place(map[string]any{key: v}) }, child.(map[string]any))
	}
	for _, mapping := range []string{"rule", "raise"} {
		if schema["$ref"] == "#/$defs/"+mapping {
			schema = p.defs[mapping].(map[string]any)
		}
	}
	if properties, ok := schema["properties"].(map[string]any); ok {
		p.offers(path, p.complaint(path, place, map[string]any{nonsense: 1}), slices.Collect(maps.Keys(properties)))
		for key, child := range properties {
			descend(key, child)
		}
	}
	if child, ok := schema["additionalProperties"].(map[string]any); ok {
		descend("eth1", child)
	}
	if items, ok := schema["items"].(map[string]any); ok {
		p.walk(path+"[0]", func(v any) any { return place([]any{v}) }, items)
	}
	alternatives, _ := schema["anyOf"].([]any)
	for _, other := range alternatives {
		p.walk(path, place, other.(map[string]any))
	}
	if choices, ok := schema["enum"].([]any); ok {
		p.offers(path, p.complaint(path, place, nonsense), strings.Fields(strings.Trim(fmt.Sprint(choices), "[]")))
	}
	var want string
	switch {
	case schema["type"] == "integer":
		want = fmt.Sprintf("from %.0f to %.0f", schema["minimum"], schema["maximum"])
	case schema["type"] == "boolean":
		want = "neither true nor false"
	case schema["$ref"] != nil:
		want = map[any]string{"#/$defs/duration": "not a duration", "#/$defs/address": "address such as", "#/$defs/prefix": "length", "#/$defs/block": "address"}[schema["$ref"]]
	}
	if said := p.complaint(path, place, nonsense); want != "" && !regexp.MustCompile(regexp.QuoteMeta(want)+`\b`).MatchString(said) {
		p.Errorf("%s: the parser says %q, and the schema implies %q", path, said, want)
	}
}

func TestTheSchemaHasTheParsersKeysChoicesAndBounds(t *testing.T) {
	root, _ := compileSchema(t)
	p := &prober{T: t, defs: root["$defs"].(map[string]any)}
	if p.walk("", func(v any) any { return v }, root); p.probes < 100 {
		t.Errorf("only %d probes were made", p.probes)
	}
}
