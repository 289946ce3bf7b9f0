# shellcheck shell=bash
# Bash completion for shmheapctl and shmheapd. Commands and options come from their --help.
#
# Any writer of a heap chooses its names, so none may reach eval or compgen -W, which would expand
# it. The functions share the local variables of _shmheap_complete.

# Splits the line before the cursor into `words`, without their quoting. `quote` is left at the
# quote that is still open, and `escaped` says whether a backslash is.
_shmheap_split() {
    local line=${COMP_LINE:0:COMP_POINT} word='' begun='' character i

    for ((i = 0; i < ${#line}; i++)); do
        character=${line:i:1}
        if [[ $escaped ]]; then
            [[ $quote && $character != [\$\`\"\\] ]] && word+=\\
            word+=$character escaped=
        elif [[ $character == "$quote" ]]; then
            quote=
        elif [[ $character == \\ && $quote != \' ]]; then
            escaped=yes
        elif [[ ! $quote && $character == [\'\"] ]]; then
            quote=$character
        elif [[ ! $quote && $character == [[:blank:]] ]]; then
            [[ $begun ]] && words+=("$word")
            word='' begun=''
            continue
        else
            word+=$character
        fi
        begun=yes
    done
    words+=("$word")
}

# Offers each line of the input that begins with `current`: what was typed, then the rest, quoted.
_shmheap_offer() {
    local candidate reply character i

    while IFS= read -r candidate; do
        [[ $candidate == "$current"* ]] || continue
        reply=${typed%"${escaped:+\\}"}
        for ((i = ${#current}; i < ${#candidate}; i++)); do
            character=${candidate:i:1}
            case $quote:$character in
            \':\' | \":!) reply+=$quote\\$character$quote ;;
            \":[\$\`\"\\] | :[][\ \!\"\#\$\&\'\(\)\*\;\<\>\?\\^\`\{\|\}~]) reply+=\\$character ;;
            *) reply+=$character ;;
            esac
        done
        # Readline closes the quote itself, unless the reply seems to.
        [[ $quote && $reply == *"$quote" ]] && reply+=$quote
        COMPREPLY+=("$reply")
    done
}

# _shmheap_names COMMAND: its last column. Names that it shows with \xHH are not safe to print.
_shmheap_names() {
    local heading name

    "$program" "${target[@]}" "$1" 2>/dev/null | {
        IFS= read -r heading
        heading=${heading%NAME}
        while IFS= read -r name; do
            name=${name:${#heading}}
            [[ ${name//\\\\/} == *\\* || ($name == -* && ! $options_ended) ]] && continue
            printf '%s\n' "${name//\\\\/\\}"
        done
    }
}

# _shmheap_value WORD: completes what the help calls WORD.
_shmheap_value() {
    case $1 in
    FILE* | PATH) compopt -o default ;;
    HEAP) _shmheap_offer < <("$program" "${target[@]}" heaps 2>/dev/null | sed '1d; s/ .*//') ;;
    NAME* | PREFIX)
        case ${arguments[0]} in
        arenas | channels | pools) _shmheap_offer < <(_shmheap_names "${arguments[0]}") ;;
        *) _shmheap_offer < <(_shmheap_names ls) ;;
        esac
        ;;
    [a-z]*\|*) _shmheap_offer <<<"${1//|/$'\n'}" ;;
    esac
}

# _shmheap_option_value --OPTION: prints what the help calls its value; fails if it takes none.
_shmheap_option_value() {
    [[ $help =~ $'\n'"  $1 "([^[:space:]]+) ]] && printf %s "${BASH_REMATCH[1]}"
}

# Goes by the usage line, such as "put NAME [FILE]".
_shmheap_argument() {
    local usage=${help%%$'\n'*} expected position=$((${#arguments[@]} - 1))

    usage=${usage#*"] ${arguments[0]}"}
    usage=${usage/--remove/}
    IFS=' ' read -ra expected <<<"${usage//[][]/}"
    if ((position < ${#expected[@]})); then
        [[ ${arguments[0]} == create ]] || _shmheap_value "${expected[position]}"
    elif [[ $usage == *...* ]]; then
        _shmheap_value "${expected[-1]}"
    fi
}

_shmheap_complete() {
    local program=${1/#\~\//$HOME/} typed=$2 words=() quote='' escaped=''
    local arguments=() target=() options_ended='' option='' current help word

    COMPREPLY=()
    _shmheap_split
    current=${words[-1]}
    help=$("$program" --help 2>/dev/null) || return 0

    for word in "${words[@]:1:${#words[@]}-2}"; do
        if [[ ! $option && ! $options_ended && $word == --?*=* ]]; then
            option=${word%%=*} word=${word#*=}
        fi
        if [[ $option ]]; then
            [[ $option == --heap || $option == --socket ]] && target+=("$option" "${word/#\~\//$HOME/}")
            option=
        elif [[ ! $options_ended && $word == -- ]]; then
            options_ended=yes
        elif [[ ! $options_ended && $word == -?* ]]; then
            _shmheap_option_value "$word" >/dev/null && option=$word
        else
            arguments+=("$word")
            ((${#arguments[@]} > 1)) || help=$("$program" --help -- "$word" 2>/dev/null)
        fi
    done
    if [[ ! $option && ! $options_ended && $current == --?*=* ]]; then
        option=${current%%=*} current=${current#*=}
    fi

    if [[ $option == --heap ]]; then
        _shmheap_value HEAP
    elif [[ $option ]]; then
        word=$(_shmheap_option_value "$option")
        [[ $word == NAME* ]] || _shmheap_value "$word"
    elif [[ ! $options_ended && $current == -* || $program == *shmheapd ]]; then
        _shmheap_offer < <(sed -n 's/^  \(--[a-z-]*\).*/\1/p' <<<"$help")
    elif ((${#arguments[@]} == 0)); then
        _shmheap_offer < <(sed -n 's/^  \([a-z][a-z-]*\).*/\1/p' <<<"$help")
    else
        _shmheap_argument
    fi
    return 0
}

complete -F _shmheap_complete shmheapctl shmheapd
