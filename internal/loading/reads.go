package loading

import "strings"

// A NodeTag is a tag on the node with this Graph.
type NodeTag struct {
	Graph *Graph
	Tag   string
}

// severalTokens stands for a tag that was read under more than one token, and so equals none.
const severalTokens = "several"

// Reads holds the tags of all that a loader has read, at any depth, each with the token that it was read under.
// It points to the Reads of the loaders that it waited for, and does not copy them, or memory would grow with the square of the depth.
type Reads struct {
	// tokens has "" for a token that is not known.
	tokens map[NodeTag]string
	nested []*Reads
}

func (r *Reads) add(tag NodeTag, token string) {
	if r.tokens == nil {
		r.tokens = make(map[NodeTag]string)
	}
	switch known, isListed := r.tokens[tag]; {
	case !isListed || known == "":
		r.tokens[tag] = strings.Clone(token) // it may be part of a large reply
	case token != "" && token != known:
		r.tokens[tag] = severalTokens
	}
}

func (r *Reads) addNested(inner Reads) {
	if len(inner.tokens)+len(inner.nested) > 0 {
		r.nested = append(r.nested, &inner)
	}
}

// All yields each tag with its token. A tag may come more than once.
func (r *Reads) All(yield func(tag NodeTag, token string) bool) {
	var visited map[*Reads]bool
	for stack := []*Reads{r}; len(stack) > 0; {
		next := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for tag, token := range next.tokens {
			if !yield(tag, token) {
				return
			}
		}
		// Loads that shared a flight lead to the same Reads. A plain chain needs no such list.
		if visited == nil && len(next.nested) > 1 {
			visited = make(map[*Reads]bool)
		}
		for _, inner := range next.nested {
			if !visited[inner] {
				stack = append(stack, inner)
			}
			if visited != nil {
				visited[inner] = true
			}
		}
	}
}

func (r *Reads) flatten() {
	var flat Reads
	for tag, token := range r.All {
		flat.add(tag, token)
	}
	*r = flat
}
