package yamlfile

import (
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/token"
)

// The parser recurses for each level, takes time by the square of a mapping's
// keys, and stores the whole path in every node. These keep it quick.
const (
	maxDepth = 32
	maxKeys  = 5000
	maxPath  = 512
	// maxTokens is well above what a list of routes has at MaxSize.
	maxTokens = 400_000
)

// maxCopying bounds how many blank lines in a row the lexer is shown, by the size
// of the file. It copies a block of text once for each that follows it.
const maxCopying = 64 << 20

// tokenize returns tokens that have their true line numbers.
func tokenize(lines []string, size int) token.Tokens {
	var text strings.Builder
	var numbers []int
	blank, maxBlank := 0, maxCopying/(size+1)
	for i, line := range lines {
		if blank++; line != "" {
			blank = 0
		}
		if blank <= maxBlank {
			text.WriteString(line)
			text.WriteByte('\n')
			numbers = append(numbers, i+1)
		}
	}
	tokens := lex(text.String())
	if len(numbers) < len(lines) {
		for _, t := range tokens {
			at := *t.Position
			at.Line = numbers[min(max(at.Line, 1), len(numbers))-1]
			t.Position = &at
		}
	}
	return tokens
}

// oneDocument returns the tokens of the only document that has any, without
// comments, directives and markers. The parser would silently drop whatever
// follows two "---" in a row.
func oneDocument(all token.Tokens) (token.Tokens, *Error) {
	var body token.Tokens
	var marker *token.Token
	directiveLine := 0
	for _, t := range all {
		switch {
		case t.Type == token.CommentType, t.Position.Line == directiveLine:
		case t.Type == token.DirectiveType && len(body) == 0:
			directiveLine = t.Position.Line
		case t.Type == token.DocumentHeaderType, t.Type == token.DocumentEndType:
			if len(body) > 0 {
				marker = t
			}
		case marker != nil:
			return nil, positionOf(marker).errorf("a second document starts here; remove the %q or split the file", marker.Value)
		default:
			body = append(body, t)
		}
	}
	return body, nil
}

// A level is a list or mapping that has begun and not ended.
type level struct {
	// bracket is set for "[" and "{", brace for "{" alone, and dash for an item
	// of a block list.
	bracket, brace, dash bool
	// wantsColon is set inside "{" until the current entry has had its colon.
	wantsColon bool
	column     int
	keys       int
	keyLength  int
}

// A nesting follows the structure of a document through its tokens.
type nesting []level

// prepare refuses a document that is beyond the limits, and writes "null" where
// a value is left out. The parser is slow to do that itself, and after a bare
// dash it takes the next key of the enclosing mapping for the item.
func prepare(tokens token.Tokens) (token.Tokens, *Error) {
	var out token.Tokens
	var levels nesting
	// marks counts the anchors and tags of one value. The parser nests them.
	marks := 0
	for i, t := range tokens {
		if len(out) >= maxTokens {
			return nil, positionOf(t).errorf("the file has more than %d keys, values and signs", maxTokens)
		}
		if isPunctuation(t) {
			marks = 0
		} else if t.Type == token.AnchorType || t.Type == token.TagType {
			if marks++; marks > maxDepth {
				return nil, positionOf(t).errorf("one value has more than %d anchors and tags", maxDepth)
			}
		}
		var next *token.Token
		if i+1 < len(tokens) {
			next = tokens[i+1]
		}
		if i > 0 && levels.bareKey(tokens[i-1], t) {
			at := *t.Position
			out.Add(token.MappingValue(&at), null(t))
		}
		out.Add(t)
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brace := t.Type == token.MappingStartType
			levels = append(levels, level{bracket: true, brace: brace, wantsColon: brace})
		case token.CollectEntryType:
			if len(levels) > 0 {
				levels.top().wantsColon = levels.top().brace
			}
			continue
		case token.SequenceEndType, token.MappingEndType:
			levels.closeBracket()
			continue
		case token.SequenceEntryType, token.MappingKeyType:
			levels.dedent(t.Position.Column)
			levels = append(levels, level{dash: true, column: t.Position.Column})
		case token.MappingValueType:
			levels.key(tokens[:i+1])
		default:
			if levels.anchorsNothing(tokens[:i+1], tokens[i+1:]) {
				out.Add(null(t))
			}
			continue
		}
		if err := levels.check(positionOf(t)); err != nil {
			return nil, err
		}
		if levels.valueLeftOut(t, next) {
			out.Add(null(t))
		}
	}
	return out, nil
}

func null(after *token.Token) *token.Token {
	at := *after.Position
	at.Column++
	return token.New("null", "null", &at)
}

// bareKey reports whether t ends an entry that is only a key, as in "{a, b}".
func (n nesting) bareKey(previous, t *token.Token) bool {
	return len(n) > 0 && n.top().wantsColon && !isPunctuation(previous) &&
		(t.Type == token.CollectEntryType || t.Type == token.MappingEndType)
}

func (n nesting) top() *level { return &n[len(n)-1] }

func (n *nesting) closeBracket() {
	for closed := false; !closed && len(*n) > 0; *n = (*n)[:len(*n)-1] {
		closed = n.top().bracket
	}
}

// dedent ends the levels that a key or dash in this column is outside of.
func (n *nesting) dedent(column int) {
	for len(*n) > 0 && !n.top().bracket && (n.top().column > column || n.top().column == column && n.top().dash) {
		*n = (*n)[:len(*n)-1]
	}
}

// key takes note of the key before the colon that ends tokens.
func (n *nesting) key(tokens token.Tokens) {
	colon := tokens[len(tokens)-1]
	column, length := colon.Position.Column, 0
	if len(tokens) > 1 {
		length = len(tokens[len(tokens)-2].Value)
	}
	// An anchor or a tag may come before the key's text.
	for i := len(tokens) - 2; i >= 0 && !isPunctuation(tokens[i]) && tokens[i].Position.Line == colon.Position.Line; i-- {
		column = tokens[i].Position.Column
	}
	n.dedent(column)
	if len(*n) == 0 || !n.top().bracket && n.top().column != column {
		*n = append(*n, level{column: column})
	}
	n.top().keys++
	n.top().keyLength, n.top().wantsColon = length, false
}

func isPunctuation(t *token.Token) bool {
	return t.Indicator == token.BlockStructureIndicator || t.Indicator == token.FlowCollectionIndicator
}

func (n nesting) check(at position) *Error {
	path := 0
	for _, l := range n {
		path += l.keyLength
	}
	switch {
	case len(n) > maxDepth:
		return at.errorf("lists and mappings are nested more than %d deep", maxDepth)
	case n.top().keys > maxKeys:
		return at.errorf("this mapping has more than %d keys", maxKeys)
	case path > maxPath:
		return at.errorf("this key and the ones it is under are longer than %d bytes together", maxPath)
	}
	return nil
}

// anchorsNothing reports whether tokens end with a dash or a colon, and an anchor
// that has no value after it.
func (n nesting) anchorsNothing(tokens, rest token.Tokens) bool {
	if len(n) == 0 || len(tokens) < 3 {
		return false
	}
	sign, anchor := tokens[len(tokens)-3], tokens[len(tokens)-2]
	if anchor.Type != token.AnchorType || anchor.Position.Line != sign.Position.Line {
		return false
	}
	if len(rest) == 0 {
		return true
	}
	// A value that lacks only its indentation is still the anchor's.
	switch top, next := n.top(), rest[0]; {
	case !n.valueLeftOut(sign, next):
		return false
	case top.dash && next.Position.Column == top.column:
		return next.Type == token.SequenceEntryType
	default:
		return top.bracket || startsEntry(rest)
	}
}

// startsEntry reports whether tokens start with a dash or a key.
func startsEntry(tokens token.Tokens) bool {
	for _, t := range tokens {
		if isPunctuation(t) || t.Position.Line != tokens[0].Position.Line {
			return t.Position.Line == tokens[0].Position.Line &&
				(t.Type == token.SequenceEntryType || t.Type == token.MappingKeyType || t.Type == token.MappingValueType)
		}
	}
	return false
}

// valueLeftOut reports whether t is a dash or a colon with no value after it.
func (n nesting) valueLeftOut(t, next *token.Token) bool {
	switch top := n.top(); {
	case next == nil, t.Type != token.SequenceEntryType && t.Type != token.MappingValueType:
		return false
	case top.bracket:
		return next.Type == token.CollectEntryType || next.Type == token.MappingEndType || next.Type == token.SequenceEndType
	case next.Position.Line == t.Position.Line:
		return false
	case !top.dash && next.Type == token.SequenceEntryType:
		// A list may stand in the column of its key.
		return next.Position.Column < top.column
	default:
		return next.Position.Column <= top.column
	}
}

// rejoinItems repairs list items such as the one in {link: [r1:eth1]}. Anywhere
// inside braces the lexer cuts text at its first colon, although a colon with
// no space after it is part of the text. A key written {mtu:1500} stays cut,
// since nothing else can have been meant.
func rejoinItems(tokens token.Tokens) token.Tokens {
	var out token.Tokens
	var inList []bool // for each open bracket
	for i := 0; i < len(tokens); i++ {
		t := tokens[i]
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			inList = append(inList, t.Type == token.SequenceStartType)
		case token.SequenceEndType, token.MappingEndType:
			inList = inList[:max(0, len(inList)-1)]
		}
		if len(inList) > 0 && inList[len(inList)-1] && wasCut(tokens[i:]) {
			origin := t.Origin + ":" + tokens[i+2].Origin
			t = token.String(strings.TrimSpace(origin), origin, t.Position)
			i += 2
		}
		out.Add(t)
	}
	return out
}

// wasCut reports whether tokens start with plain text, a colon, and at once
// more plain text.
func wasCut(tokens token.Tokens) bool {
	plain := func(t *token.Token) bool { return t.Indicator == token.NotIndicator && t.Type != token.InvalidType }
	return len(tokens) >= 3 && plain(tokens[0]) && tokens[1].Type == token.MappingValueType && plain(tokens[2]) &&
		strings.IndexFunc(tokens[2].Origin, unicode.IsSpace) != 0
}
