package promises

import "testing"

// sharesNewerCalls makes the calls that the first release lacks.
func (dep deploy) sharesNewerCalls(t *testing.T) {
	p := dep.startPair(t)
	t.Run("reads the other's batch", p.readsBatch)
	t.Run("obeys Invalidate", p.obeysInvalidate)
	t.Run("touches the other's entry", p.touches)
	t.Run("obeys RunLocked", p.obeysRunLocked)
	t.Run("watches the other's writes", p.watches)
	p.a.ask(t, "troubles", "0")
	p.b.ask(t, "troubles", "0")
}

func (p pair) readsBatch(t *testing.T) {
	p.a.ask(t, "fetch-many-adding-tags v batch:1 batch:2", "[v v]")
	p.b.ask(t, "get-many batch:1 batch:missing batch:2", "[v  v]")
	p.b.do(t, "invalidate-tags batch:1")
	p.a.do(t, "sync")
	p.a.ask(t, "get-many batch:1 batch:2", "[ v]")
}

func (p pair) obeysInvalidate(t *testing.T) {
	p.b.do(t, "set-many v mixed:key mixed:p:1 mixed:kept")
	p.b.do(t, "set mixed:tagged v mixed:tag")
	p.a.do(t, "invalidate key=mixed:key tag=mixed:tag prefix=mixed:p:")
	p.b.do(t, "sync")
	p.b.ask(t, "get-many mixed:key mixed:tagged mixed:p:1 mixed:kept", "[   v]")
}

func (p pair) touches(t *testing.T) {
	for _, touch := range []string{"touch", "touch-forever"} {
		p.b.do(t, "set "+touch+" v touched")
		p.a.do(t, touch+" "+touch)
		startNode(t, p.b.build, p.d).ask(t, "fetch "+touch+" other touched", "v from Redis")
	}
}

func (p pair) obeysRunLocked(t *testing.T) {
	p.a.ask(t, "run-locked report", "running")
	p.b.ask(t, "try-lock report", "locked")
	p.a.do(t, "finish")
	p.b.do(t, "try-lock report")
	p.b.do(t, "unlock report")
}

func (p pair) watches(t *testing.T) {
	for _, change := range []string{"key=watched", "tag=watched", "prefix=watched"} {
		p.b.do(t, "sync")
		p.b.do(t, "watch")
		p.a.do(t, "invalidate "+change)
		p.b.do(t, "sync")
		p.b.ask(t, "first-change", change)
	}
}
