package config

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/goccy/go-yaml"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A schemaNode is as much of the JSON Schema as gives a value's type and defaults.
type schemaNode struct {
	Ref        string                 `json:"$ref"`
	Defs       map[string]*schemaNode `json:"$defs"`
	Type       json.RawMessage        `json:"type"`
	Default    any                    `json:"default"`
	AnyOf      []*schemaNode          `json:"anyOf"`
	Properties map[string]*schemaNode `json:"properties"`
	Additional *additional            `json:"additionalProperties"`
	Items      *schemaNode            `json:"items"`
}

// additional is nil inside if the schema has false there.
type additional struct{ *schemaNode }

func (a *additional) UnmarshalJSON(text []byte) error {
	if string(text) == "false" {
		return nil
	}
	return json.Unmarshal(text, &a.schemaNode)
}

var schemaTree = sync.OnceValue(func() (root *schemaNode) {
	if err := json.Unmarshal([]byte(Schema()), &root); err != nil {
		panic(err)
	}
	return root
})

// forms lists a node, and all that it refers to or allows.
func (s *schemaNode) forms() (all []*schemaNode) {
	if s == nil {
		return nil
	}
	all = []*schemaNode{s}
	if s.Ref != "" {
		name := s.Ref[strings.LastIndex(s.Ref, "/")+1:]
		in := map[bool]map[string]*schemaNode{true: schemaTree().Defs, false: schemaTree().Properties}[strings.HasPrefix(s.Ref, "#/$defs/")]
		all = append(all, in[name].forms()...)
	}
	for _, form := range s.AnyOf {
		all = append(all, form.forms()...)
	}
	return all
}

// find returns the first form that has something, or an empty one.
func (s *schemaNode) find(has func(*schemaNode) bool) *schemaNode {
	forms := s.forms()
	if at := slices.IndexFunc(forms, has); at >= 0 {
		return forms[at]
	}
	return &schemaNode{}
}

func (s *schemaNode) allows(kind string) bool {
	return s.find(func(form *schemaNode) bool { return strings.Contains(string(form.Type), kind) }).Type != nil
}

// A filler copies a document. It gives each value its type, hides passwords, leaves out the keys that
// hold only anchors, and adds the defaults. Both of its sets hold the paths of those.
type filler struct{ filled, omitted map[string]bool }

func (f *filler) fill(value any, path string, s *schemaNode) any {
	object := s.find(func(form *schemaNode) bool { return form.Properties != nil || form.Additional != nil })
	switch value := value.(type) {
	case yaml.MapSlice:
		return f.fillMapping(value, path, object)
	case []any:
		items, each := []any{}, s.find(func(form *schemaNode) bool { return form.Items != nil }).Items
		for i, item := range value {
			items = append(items, f.fill(item, path+"["+strconv.Itoa(i)+"]", each))
		}
		return items
	case string:
		if n, err := strconv.ParseInt(value, 10, 64); err == nil && s.allows("integer") {
			return n
		}
		switch on, ok := yamlfile.ParseBool(value); {
		case !ok || !s.allows("boolean"):
		case on && object.Properties != nil: // which stands for its defaults
			return f.fillMapping(nil, path, object)
		default:
			return on
		}
	}
	return value
}

func (f *filler) fillMapping(written yaml.MapSlice, path string, s *schemaNode) yaml.MapSlice {
	entries := yaml.MapSlice{}
	for _, e := range written {
		key, _ := e.Key.(string)
		var anyKey *schemaNode
		if s.Additional != nil {
			anyKey = s.Additional.schemaNode
		}
		switch {
		case anyKey == nil && strings.HasPrefix(key, "x-"):
		case anyKey == nil && key == "password":
			entries = with(entries, key, hiddenPassword)
		default:
			entries = with(entries, key, f.fill(e.Value, yamlfile.ChildPath(path, key), cmp.Or(s.Properties[key], anyKey)))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(s.Properties)) {
		value, at := s.Properties[key].find(func(form *schemaNode) bool { return form.Default != nil }).Default, yamlfile.ChildPath(path, key)
		if number, ok := value.(float64); ok {
			value = int64(number)
		}
		if value != nil && get(entries, key) == nil && !f.omitted[at] {
			entries, f.filled[at] = with(entries, key, value), true
		}
	}
	return entries
}
