package yamlfile

import "github.com/goccy/go-yaml"

// Plain returns a copy of what a node holds, with its aliases written out: a yaml.MapSlice, a []any, a string, or nil.
func (n Node) Plain() any {
	switch {
	case n.IsMapping():
		entries := yaml.MapSlice{}
		for _, e := range n.Entries() {
			entries = append(entries, yaml.MapItem{Key: e.Name, Value: e.Value.Plain()})
		}
		return entries
	case n.IsList():
		items := []any{}
		for _, item := range n.List() {
			items = append(items, item.Plain())
		}
		return items
	case n.IsScalar():
		return n.value.text
	}
	return nil
}
