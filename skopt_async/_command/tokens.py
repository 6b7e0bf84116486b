"""Regular expressions for what programs print: numbers, what only looks like one, and no value.

So that no search hangs, a repeat that could be tried again at every length is bounded or
possessive.
"""

import re

MINUS = "\u2212\u2013"  # Typeset text has these for a minus.
SIGN = f"[-+{MINUS}]"
GROUPING = "'\u2019_\u00a0\u2009\u202f"
_LETTER = "[A-Za-z_\u00b5\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0370-\u052f]"
_EXPONENT = rf"[EeDdQq]{SIGN}?\d+"
# Fortran has D and Q for E, may leave a blank for +, and drops the letter before three digits.
NUMBER = rf"""
    (?: (?: \d++\.\d* | \.\d+ ) (?: {_EXPONENT} | [ED][ ]\d\d\b | [-+]\d{{3}}(?![\d.]) )?
      | \d+ (?:{_EXPONENT})? )"""
NOT_FINITE = (
    rf"{SIGN}?(?:1[.,]\#[A-Z]+\d*|\u221e"
    rf"|(?<!{_LETTER})(?:(?i:[qs]?nan[qs]?(?:\(\w*\))?|inf|(?:complex)?infinity)"
    r"(?:16|32|64|[fj])?|NA(?:_[a-z]+_)?)(?!\w))"
)
OVERFLOW = r"\*{2,}"

_END = r"(?!\.?\d)"
_YEAR = rf"(?:19|20)\d\d{_END}"
_MONTH = r"""(?i: jan(?:uary)? | feb(?:ruary)? | mar(?:ch)? | apr(?:il)? | may | ju(?:ne?|ly?)
    | aug(?:ust)? | sept? | oct | nov | dec | (?:septem|octo|novem|decem)ber )"""
_TIME = rf"""
    (?: \d{{1,4}}:\d\d:\d\d (?: \.\d+ | ,\d{{3}}(?![\w.,]) )?
      | [012]\d:[0-5]\d{_END}(?!{_EXPONENT}) | \d:[0-5]\d(?=[ ]?(?i:[ap]m)\b)
      | (?:(?<=,)|(?<=\bat[ ])) \d:[0-5]\d{_END} )
    (?: [-+]\d\d(?::?\d\d)?(?![\d.:]) | [ ](?:[-+]0|\+1)\d[03]0{_END} )?"""
_DATE_OR_TIME = rf"""
    (?: (?=\d) (?: \d{{4}}-\d\d-\d\d | \d{{8}}T\d{{4,6}}
          | {_YEAR}-[01]\d(?![-\d.]) | \d\d?/\d\d?/\d\d{_END}
          | (?:19|20)\d\d (?: -\d\d?- | /\d\d?/ | \.\d\d?\. ) \d\d?{_END}
          | \d\d? (?: -\d\d?- | /\d\d?/ | \.\d\d?\. ) {_YEAR}
          | \d\d?(?:\.|st|nd|rd|th)? [-/ ]? {_MONTH} [-/.,]?[ ]? {_YEAR}
          | \d\d?-{_MONTH}-\d\d{_END} | {_TIME} )
      | {_MONTH} \.?[ ]{{1,2}} \d\d?(?:st|nd|rd|th)?,?[ ]{{1,2}}
        (?: {_YEAR} | {_TIME} (?: (?:[ ][A-Z]{{2,5}}){{0,2}} [ ]{_YEAR} )? )
      | {_MONTH} [ ]{_YEAR} | T{_TIME} )"""

_REST = r"(?:[-+._]?[A-Za-z0-9]+)*"
SHORT_VERSION = rf"\d\d?\.\d\d?(?!\d|{_EXPONENT})"
_IDENTIFIER = rf"""
    (?: 0[xX][0-9A-Fa-f]++(?![\w.])                                         # an address
      | (?i: [0-9a-f]{{8}} (?:-[0-9a-f]{{4}}){{3}} -[0-9a-f]{{12}} )        # a UUID
      | (?=[0-9a-f]{{7,64}}\b) (?!\d++[de]\d++\b) \d++[a-f]++\d\w*          # a hash
      | (?: \d+-bit | [123]-?D(?![-+]\d) | \d+(?:st|nd|rd|th) )\b           # 64-bit, 3D, 2nd
      | [vV]\d+(?:\.\d+)+{_REST} | (?i:version|revision|commit) [ :=]{{1,3}} \d{_REST}
      | (?i:by|with|using|running|finished|exiting|leaving) [ ]{_LETTER}++ [-/]?{SHORT_VERSION}
        {_REST} )"""
# What follows a word as part of its name. Fortran also joins values to words, so a number with a
# decimal point counts only if it is short and the text goes on as after a name.
_SUFFIX = rf"""
    (?: [-/]? \d++(?:\.\d{{1,3}}){{2}}                                      # gcc-12.2.0
      | [-/] \d++ (?! \.\d | ,\d++(?![-.,:/]) | {_EXPONENT}\b )             # ngspice-39, m-3
      | [\#@] \d | (?<=[a-z\d])\.\d++(?!{_EXPONENT})                        # job#12, out.001
      | (?:/|(?<=_)) \d+\.\d                                                # solver_2.1
      | (?:-|(?<=[a-z])) {SHORT_VERSION}                                    # gmsh-4.11 done
        (?= [ ](?i:[a-z]+(?:ed|ing)|done|complete|ready|exit|ok|is|on|has|run|end)\b
          | [:-](?!\d) | [a-z]{{1,3}}\d\b )
    ) {_REST}"""

# Only a token with a named group is a value. The others are matched to be passed over.
TOKEN = re.compile(
    rf"""
      (?P<not_finite> {NOT_FINITE} )
    | ^[ \t]*+ (?P<stars>\*{{2,}}+)
      (?=[^*\n]{{0,99}}[A-Za-z][^*\n]{{0,99}}[^*=:\s][ \t]*+(?P=stars)[ \t]*+$)
      (?P<heading>[^*\n]*) \*+                                      # *** a heading ***
    | \*{{33,}} | \.{{2,}}                                          # a rule; dots that lead on
    | (?P<overflow> {OVERFLOW} )
    | ^(?P<row> [-\d/]{{10}}[ T]\d\d:\d\d:\d\d,\d{{3}} )$           # a value, or milliseconds
    | {_IDENTIFIER} | (?:(?<=\w)-)?{_DATE_OR_TIME}
    | (?<=[\d.][ ])1/(?={_LETTER}) | (?<=[\[(])1/(?={_LETTER})      # the 1 of the unit 1/s
    | (?: {_LETTER}+ (?:\d++(?!\.\d){_LETTER}*)* | [)\]](?=\^|\*\*\d) )      # a word or a unit,
      (?: {_SUFFIX} | (?:\^|\*\*) [({{]? {SIGN}? \d+ (?:[./]\d+)?           # and its power
        | {SIGN}\d(?!\d|[.,]\d) )?
    | (?P<number> {SIGN}? (?:(?<![^\s=:+-]),(?!{_DATE_OR_TIME}))? {NUMBER}
        (?: [,{GROUPING}] (?=\d) (?!{_DATE_OR_TIME}|{_IDENTIFIER}) {NUMBER}
          | \.\d+ | (?:\^|\*\*) [({{]? {SIGN}? \d+ )*
        (?:-(?!\S))? )
    """,
    re.VERBOSE | re.MULTILINE,
)

_FIELD_END = r"""["']?[ \t]*+ (?: $ | [,;|)\]}<(\[] | \.(?!\S) )"""
# These mean no value wherever they stand.
_NOT_AVAILABLE = r"""
    (?: (?<![\w/]) (?i: n/a | n\.a\. ) (?![\w/]) | \#(?:N/A|DIV/0|VALUE|NUM|REF|NULL|NAME)\b )"""
# These do at the end of a field, but also occur in sentences.
_NULL = r"""
    (?: NaT | missing | (?i: none | null | nil | undef(?:ined)? | indeterminate ) )\b"""
# These do only in a value's place.
NO_VALUE = rf"""
    (?: ["'(<\[]? (?: {_NOT_AVAILABLE} | {_NULL}
        | (?i: na | n\.?d | missing | nothing | unknown | unavailable | unset | empty
             | tbd | invalid | fail(?:ed|ure)? | error | diverged | masked
             | no[ _](?:value|data|result|solution) | not[ _-](?:a[ _-]number|available|applicable
                 |set|defined|computed|calculated|evaluated|determined|converged|found) )\b )
      | (?: [-{MINUS}\u2014]{{1,9}} | \?{{1,9}} | \#{{2,32}} | [.~] | \\N | "" | '' | \[\]
        | \{{\}} ) (?={_FIELD_END}) )"""
# These labels promise a number. The further ones may also name a setting, as in "loss: hinge".
_QUANTITY = "(?i:cost|score|fitness|misfit|energy)"
_RESULT = f"(?:{_QUANTITY}|(?i:loss|objective|results?|values?))"
_FAILED = "(?:failed|aborted|diverged)"  # Some programs say so, and still exit with 0.
MISSING = re.compile(
    rf"""
    (?: ^ | \b | (?=[=:,;|\t<>\#]) ) (?:                                    # where one can start
      (?P<harmless> (?i:errors|warnings?|notes?|messages?|comments?|info|debug|hint)
        "?[ ]?[=:] [ \t]*+ "?\w*+
      | (?!{_RESULT}) (?: \w{{4,}}+(?:(?<=[^s]s)|(?<=[^e]ed)) | (?i:error|file|missing) )
        [ =:]{{1,40}}+ none\b )                                             # active bounds: none
    | {_QUANTITY} "?[ \t]*+ (?:[=:]|->) (?![ \t]*+(?i:ok|done|converged)\b) # cost: anything
    | {_RESULT} [ \t]++ {NO_VALUE} | <{_RESULT}[ ]?/>                       # cost unknown
    | (?: {_RESULT} | ^[a-z_]\w*+ ) (?<![^s]s) :\n(?![ \t])                 # a label, no heading
    | {_NOT_AVAILABLE} | (?<![/.-]) {_NULL} (?=>|{_FIELD_END})
    | (?i: (?:simulation|solver|analysis|calculation)[ ]{_FAILED} | {_FAILED}! )
    | (?<![-=<>!:])[=:] [ \t]*+ {NO_VALUE}                                  # cost: unknown
    | (?: [,;|\t>] | is[ ] | ^(?![ ]*+[-.\#][ ]*+$) ) [ ]*+ (?!---|\#+$)
      {NO_VALUE} (?={_FIELD_END})                                           # 7,?,ok
    | (?<![-=<>!])= [ \t]*+ (?:$|[,;]) | (?<!:):[ \t]++$                    # cost =
    | (?<=\d)(?:,[ ]*+,|;[ ]*+;) | <(?P<tag>\w++)>\s*+</(?P=tag)>           # 7,,ok
    )""",
    re.VERBOSE | re.MULTILINE,
)
# Only the end of the whole output shows that nothing follows these.
UNFINISHED = re.compile(r"(?:(?<!:):|,)\s*+\Z")
# A value is missing between two others. A bare word there, such as "error", may be a label.
GAP = re.compile(
    rf"""
      [,;] [ ]*+ (?: {NO_VALUE} [ ]*+ )? [,;]
    | [=:] [ ]*+ {NO_VALUE} [\s,;]
    | \s (?: {_NOT_AVAILABLE} | {_NULL} ) \s
    """,
    re.VERBOSE,
)
