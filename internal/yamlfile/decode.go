package yamlfile

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"
)

// MaxSize is the most bytes that a file may have.
const MaxSize = 1 << 20

var longRun = strings.Repeat("<", 129)

// legacyByte is a noncharacter that stands for a byte of a legacy code page.
const legacyByte = "\ufdd0"

// decode turns a file into lines with one kind of space, keeping every
// character at its line and column.
func decode(data []byte) ([]string, *Error) {
	lines, bad := splitLines(data)
	for i := 0; i < len(lines) && bad == nil; i++ {
		if utf16Order(data) == nil {
			lines[i] = markLegacyBytes(lines[i], i == len(lines)-1)
		}
		lines[i], bad = cleanLine(lines[i], i+1, i == len(lines)-1)
	}
	return lines, bad
}

// markLegacyBytes lets pass those that may be in a comment, for checkLegacyBytes to judge.
func markLegacyBytes(line string, last bool) string {
	before, rest, found := strings.Cut(line, "#")
	if !found || utf8.ValidString(rest) {
		return line
	}
	out := []byte(before + "#")
	for rest != "" && (!last || len(rest) == 1 || utf8.FullRuneInString(rest)) {
		r, size := utf8.DecodeRuneInString(rest)
		if r == utf8.RuneError && size == 1 {
			out = append(out, legacyByte...)
		} else {
			out = append(out, rest[:size]...)
		}
		rest = rest[size:]
	}
	return string(out) + rest
}

// checkLegacyBytes refuses one in a key or a value, whose meaning would be a guess.
func checkLegacyBytes(tokens token.Tokens, lines []string) *Error {
	for _, t := range tokens {
		if !strings.Contains(t.Value, legacyByte) {
			continue
		}
		first := t.Position.Line - 1
		if t.Prev != nil && (t.Prev.Type == token.LiteralType || t.Prev.Type == token.FoldedType) {
			first = t.Prev.Position.Line // a block of text has the position of its end
		}
		for i := max(0, first); i < len(lines); i++ {
			if before, _, found := strings.Cut(lines[i], legacyByte); found {
				return encodingError(position{i + 1, utf8.RuneCountInString(before) + 1})
			}
		}
		return encodingError(positionOf(t))
	}
	return nil
}

var anySpace = regexp.MustCompile(`\p{Zs}`)

// Plain hides how a file was saved from another program, which reads only UTF-8
// with Unix line ends and ordinary spaces. Each line keeps its number. Bytes of
// a legacy code page stay as they are, for that program to judge.
func Plain(name string, data []byte) ([]byte, error) {
	lines, bad := splitLines(data)
	if bad == nil && utf16Order(data) != nil {
		bad = checkConverted(lines)
	}
	if bad != nil {
		bad.File = name
		return nil, bad
	}
	var out []byte
	for _, line := range lines {
		out = append(out, strings.TrimRight(anySpace.ReplaceAllString(line, " "), " \t")+"\n"...)
	}
	if out = bytes.TrimRight(out, "\n"); len(out) > 0 {
		out = append(out, '\n')
	}
	return out, nil
}

// checkConverted refuses what looked like UTF-16 and was not.
func checkConverted(lines []string) *Error {
	for i, line := range lines {
		at := position{line: i + 1}
		for j, r := range line {
			at.column++
			if bad := checkEncoding(r, line[j:], i == len(lines)-1, at); bad != nil {
				return bad
			}
		}
	}
	return nil
}

// splitLines returns a file's lines in UTF-8, without their ends.
func splitLines(data []byte) ([]string, *Error) {
	if len(data) > MaxSize {
		return nil, position{}.errorf("the file is larger than the limit of %d MiB", MaxSize>>20)
	}
	text := strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(toUTF8(data)))
	// DOS ends a text file with Ctrl-Z.
	lines := strings.Split(strings.TrimSuffix(text, "\x1a"), "\n")
	for i := range lines {
		// Files that were joined with cat have a byte-order mark each.
		lines[i] = strings.TrimLeft(lines[i], "\ufeff")
	}
	return lines, nil
}

// utf16Order knows UTF-16 by its byte-order mark or by the zero half of its first
// character (YAML 1.2, section 5.2). It returns nil for anything else.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// toUTF8 converts UTF-16. It ends with bytes that are wrong in the same way in
// UTF-8 where a character is invalid or unfinished.
func toUTF8(data []byte) []byte {
	const invalid, unfinished = "\xff", "\xf0\x90"
	order := utf16Order(data)
	if order == nil {
		return data
	}
	var out []byte
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				return append(out, invalid...)
			}
			data = data[2:]
		}
		out = utf8.AppendRune(out, r)
	}
	if len(data) > 0 {
		out = append(out, unfinished...)
	}
	return out
}

// checkEncoding judges the character r, with which rest of a line starts.
func checkEncoding(r rune, rest string, lastLine bool, at position) *Error {
	switch {
	case r == 0 && lastLine && strings.Trim(rest, "\x00") == "" && len(rest) > 1:
		// A file system that crashed has the file's size and not its data.
		return at.errorf("the file has only zero bytes from here on; it may have been cut off while it was saved")
	case r == 0:
		return controlError(r, at)
	case r == utf8.RuneError && !strings.HasPrefix(rest, "\ufffd"):
		// One byte alone is more likely a letter of a legacy code page.
		if lastLine && len(rest) > 1 && !utf8.FullRuneInString(rest) {
			return at.errorf("the file ends within a character; it may have been cut off while it was saved")
		}
		return encodingError(at)
	}
	return nil
}

func encodingError(at position) *Error {
	return at.errorf("the file is neither UTF-8 nor UTF-16; save it as UTF-8")
}

func controlError(r rune, at position) *Error {
	return at.errorf("the control character %U does not belong in a text file; save it as plain UTF-8", r)
}

func cleanLine(line string, number int, last bool) (string, *Error) {
	// The lexer's time grows with the square of such a run.
	if strings.Contains(line, longRun) {
		return "", position{number, 1}.errorf(`this line has more than %d "<" in a row`, len(longRun)-1)
	}
	var out strings.Builder
	at, indenting, tab := position{line: number}, true, position{}
	for i, r := range line {
		at.column++
		if bad := checkEncoding(r, line[i:], last, at); bad != nil {
			return "", bad
		}
		switch {
		case r == '\t':
			if indenting && tab.line == 0 {
				tab = at
			}
			r = ' '
		case unicode.IsControl(r):
			return "", controlError(r, at)
		case unicode.Is(unicode.Zs, r):
			// Text copied from a web page has no-break spaces.
			r = ' '
		case indenting && tab.line != 0 && r != '#':
			return "", tab.errorf("this line is indented with a tab; YAML needs spaces")
		default:
			indenting = false
		}
		out.WriteRune(r)
	}
	return strings.TrimRight(out.String(), " "), nil
}
