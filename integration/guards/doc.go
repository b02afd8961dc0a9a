// Package guards shows that the tests notice the loss of each of the library's race guards.
//
// A guard is a piece of the library that closes a race. A mark in the source names it, says how to
// remove it, and names the test that must then fail. "make guards" tries them all.
//
// # Marks
//
// A mark is a line of its own, directly above a statement. A statement may have several.
//
//	//guard:epoch drop operand 2 -> read.TestHeldReplyIsNotKept/Clear
//	return e.hasDeadTag() || e.Stamp.Clock < c.floor.Load()
//
// In Go the statement must be in a function. In Lua the mark starts with "--guard:", the statement
// must fit on one line, and a Go file must embed the script.
//
// The name is made of lower-case letters, digits and hyphens, and is unique in the repository.
//
// The test is a test function of any package, with the path of a subtest if one is enough. If several packages
// have a function of that name, put the package's name first, as in "features.TestClose/single".
//
// # Removals
//
// Two removals act on the whole statement:
//
//	skip      It does not run. A case of a select is never chosen.
//	return    The function returns before it, with zero values. Go only.
//
// The others act on its value: the condition of an if, a loop or a case, the one value that
// it assigns or returns, or the call that it makes. With a PART, they act on that part of the value.
//
//	true [PART]               It is true, and is not evaluated.
//	false [PART]              It is false, and is not evaluated.
//	zero [PART]               It is evaluated, and then the zero of its type is used. Go only.
//	drop PART                 The part is left out.
//	only PART                 The part takes the place of the call or the operation that it is in.
//	replace [PART] with EXPR  EXPR takes its place. In EXPR, _ stands for what was there.
//
// Use replace as a last resort, since it is the only removal that a rename can break.
//
// A PART is one of these, counted from 1, or a chain such as "arg 2 of operand 3":
//
//	operand N   In a condition, && and || (and, or) are counted through, and so are parentheses:
//	            operand 3 of "a && (b || c)" is c. Otherwise it is an operand of one operator, as in "a + b + c".
//	arg N       An argument of a call.
//	receiver    What a method is called on. Go only.
//
// # Switches
//
// The source tree is never changed. Tests are built once, with an overlay in which each guard has a switch:
// a function gets a second body without the guard, and an embedded script is exchanged when the
// program starts. The environment of the test binary says which guard is off: see [Without].
// A program that a test builds by itself has no switches.
//
// [Lab] tries guards against the tests that their marks name. Any other test can show that it
// notices the loss of a guard by running itself again, in the build that [Binary] returns.
package guards
