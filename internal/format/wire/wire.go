// Package wire reads and writes the length-prefixed fields of Gorge's binary formats.
package wire

import "encoding/binary"

// AppendText appends text with its length, an unsigned varint, before it.
func AppendText[T string | []byte](buf []byte, text T) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(text))), text...)
}

// A Reader takes fields off the front of a string. After the first bad field it returns zero values.
type Reader struct {
	rest string
	bad  bool
}

// NewReader reads data. The strings that it returns share data's memory.
func NewReader(data string) Reader { return Reader{rest: data} }

// Fixed reads n bytes.
func (r *Reader) Fixed(n uint64) string {
	if r.bad || n > uint64(len(r.rest)) {
		r.bad = true
		return ""
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

// Uint reads a big-endian number of size bytes.
func (r *Reader) Uint(size uint64) (n uint64) {
	for _, b := range []byte(r.Fixed(size)) {
		n = n<<8 | uint64(b)
	}
	return n
}

// Uvarint reads an unsigned varint.
func (r *Reader) Uvarint() uint64 {
	n, size := binary.Uvarint([]byte(r.rest[:min(len(r.rest), binary.MaxVarintLen64)]))
	if r.bad || size <= 0 {
		r.bad = true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Count reads the length of a list whose items have at least itemSize bytes each. They must fit in what is left.
func (r *Reader) Count(itemSize int) int {
	n := r.Uvarint()
	if n > uint64(len(r.rest)/itemSize) {
		r.bad = true
		return 0
	}
	return int(n)
}

// Text reads what AppendText wrote.
func (r *Reader) Text() string { return r.Fixed(r.Uvarint()) }

// Failed reports whether a field was bad.
func (r *Reader) Failed() bool { return r.bad }

// Done reports whether every field was good and nothing is left over.
func (r *Reader) Done() bool { return !r.bad && r.rest == "" }
