package yamlfile

import (
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// maxValues bounds a document with its aliases written out, and so the work of
// any walk. No file without aliases can reach it.
const maxValues = MaxSize

// maxText does the same for a few values that are long.
const maxText = 32 * MaxSize

type kind int

const (
	empty kind = iota
	scalar
	list
	mapping
)

// A value is a part of a document, free of YAML's ways to spell it. An alias is
// the very value that its anchor names.
type value struct {
	kind  kind
	at    position
	text  string
	items []*value
	pairs []pair
	// size counts the values in and under this one, with aliases written out.
	size int
	// length counts the bytes of their text and of their keys.
	length int
}

type pair struct{ key, value *value }

// A builder makes values from a syntax tree.
type builder struct {
	// anchors gets a name only when its value is complete, so there are no cycles.
	anchors map[string]*value
	// open holds the names whose values have begun.
	open map[string]bool
	// aliased and aliasedText total the size and the length of what aliases have
	// repeated.
	aliased, aliasedText int
}

// build converts a node. An empty one has no place of its own and is put at
// parent.
func (b *builder) build(node ast.Node, parent position) (*value, *Error) {
	if node == nil {
		return &value{at: parent, size: 1}, nil
	}
	at := positionOf(node.GetToken())
	switch n := node.(type) {
	case *ast.NullNode:
		return b.build(nil, parent)
	case *ast.MappingNode:
		if !n.IsFlowStyle && len(n.Values) > 0 {
			at = positionOf(n.Values[0].Key.GetToken())
		}
		return b.mapping(n.Values, at)
	case *ast.MappingValueNode:
		return b.mapping([]*ast.MappingValueNode{n}, positionOf(n.Key.GetToken()))
	case *ast.MappingKeyNode:
		return b.build(n.Value, at)
	case *ast.SequenceNode:
		return b.list(n.Values, at)
	case *ast.AnchorNode:
		name := n.Name.GetToken().Value
		b.open[name] = true
		v, err := b.build(n.Value, at)
		b.anchors[name] = v
		return v, err
	case *ast.AliasNode:
		return b.alias(n.Value.GetToken().Value, at)
	case *ast.TagNode:
		if !strings.HasPrefix(n.Start.Value, "!!") || n.Start.Value == "!!binary" {
			return nil, at.errorf("the tag %s is not supported; put the value in quotes if it is text", Quote(n.Start.Value))
		}
		return b.build(n.Value, at)
	case *ast.LiteralNode:
		return newScalar(n.Value.Value, at), nil
	default:
		return newScalar(node.GetToken().Value, at), nil
	}
}

func newScalar(text string, at position) *value {
	return &value{kind: scalar, at: at, text: strings.TrimSpace(text), size: 1, length: len(text)}
}

func (b *builder) alias(name string, at position) (*value, *Error) {
	v, ok := b.anchors[name]
	if !ok && b.open[name] {
		return nil, at.errorf("%s is inside the value that it refers to, which would never end", Quote("*"+name))
	}
	if !ok {
		return nil, at.errorf(`%s refers to no anchor above it; text that starts with "*" needs quotes`, Quote("*"+name))
	}
	if b.aliased += v.size; b.aliased > maxValues {
		return nil, at.errorf("aliases expand the file to more than %d values", maxValues)
	}
	if b.aliasedText += v.length; b.aliasedText > maxText {
		return nil, at.errorf("aliases expand the file to more than %d MiB", maxText>>20)
	}
	return v, nil
}

func (b *builder) list(nodes []ast.Node, at position) (*value, *Error) {
	v := &value{kind: list, at: at, size: 1}
	for _, node := range nodes {
		item, err := b.build(node, at)
		if err != nil {
			return nil, err
		}
		v.items = append(v.items, item)
		v.size += item.size
		v.length += item.length
	}
	return v, nil
}

// mapping puts merged entries where their "<<" stands. A key that is written
// out wins over a merged one, and an earlier merge over a later one.
func (b *builder) mapping(nodes []*ast.MappingValueNode, at position) (*value, *Error) {
	written := make([]pair, len(nodes))
	taken := map[string]*value{}
	for i, node := range nodes {
		p, err := b.pair(node)
		if err != nil {
			return nil, err
		}
		if first, ok := taken[p.key.text]; ok {
			return nil, p.key.at.errorf("duplicate key %s; it is already on line %d", Quote(p.key.text), first.at.line)
		}
		written[i], taken[p.key.text] = p, p.key
	}

	v := &value{kind: mapping, at: at, size: 1}
	for i, p := range written {
		v.size += p.value.size
		v.length += p.key.length + p.value.length
		if nodes[i].Key.Type() != ast.MergeKeyType {
			v.pairs = append(v.pairs, p)
			continue
		}
		sources := []*value{p.value}
		if p.value.kind == list {
			sources = p.value.items
		}
		for _, source := range sources {
			if source.kind != mapping && source.kind != empty {
				return nil, p.key.at.errorf(`"<<" merges only mappings`)
			}
			for _, merged := range source.pairs {
				if taken[merged.key.text] == nil {
					taken[merged.key.text] = merged.key
					v.pairs = append(v.pairs, merged)
				}
			}
		}
	}
	return v, nil
}

func (b *builder) pair(node *ast.MappingValueNode) (pair, *Error) {
	at := positionOf(node.Key.GetToken())
	key, err := b.build(node.Key, at)
	if err != nil {
		return pair{}, err
	}
	if node.Key.Type() == ast.NullType {
		key = newScalar(node.Key.GetToken().Value, at)
	}
	if key.kind != scalar {
		return pair{}, at.errorf("a key must be a single value")
	}
	v, err := b.build(node.Value, at)
	return pair{key, v}, err
}
