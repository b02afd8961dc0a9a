package gorgedebug_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgedebug"
)

func ExampleHandler() {
	node, err := gorge.NewNode(nil)
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()

	admin := http.NewServeMux() // served on a private port, or behind your authentication
	admin.Handle("/debug/gorge", gorgedebug.Handler(node))

	reply := httptest.NewRecorder()
	admin.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/debug/gorge?key=user:42", nil))
	fmt.Println(reply.Code, reply.Header().Get("Content-Type"))
	// Output: 200 text/html; charset=utf-8
}
