// Follows the syntax of a CommonJS file to see what ends up in `module.exports`. Nothing is run: a branch that cannot be
// decided is taken both ways, and what cannot be followed is marked as open.
import type ts from 'typescript';
import type { TypeScript } from '../typescript.js';
import { callHelper, createGlobals, listItems, toKeyArray } from './builtins.js';
import {
  array,
  callable,
  constant,
  copyMembers,
  either,
  getMember,
  giveAway,
  isTruthy,
  type Lazy,
  listKeys,
  listOptions,
  nameless,
  object,
  once,
  peek,
  setMember,
  toKey,
  unknown,
  unset,
  type Value,
} from './values.js';

export interface TraceHost {
  mode: string;
  /** `isCertain` is set if the file cannot be loaded without that call. */
  require(specifier: string, isCertain: boolean): Lazy;
}

interface Scope {
  variables: Map<string, Lazy>;
  parent?: Scope;
  /** Set for the scope of a function or file: what it may return. */
  results?: Lazy[];
  /** How many undecided branches were open when it began. */
  doubts: number;
}

/** A longer function is followed only twice, say for Node and for browsers, which bounds the work. */
const MAX_HELPER_LENGTH = 1000;
const MAX_CALL_DEPTH = 12;
const MAX_STEPS = 5_000_000;

export class Tracer {
  #doubts = 0;
  #steps = 0;
  readonly #calls = new Set<Value>();

  constructor(
    private readonly ts: TypeScript,
    private readonly host: TraceHost,
  ) {}

  /** Fills in `module`. It throws a `RangeError` if the file is too much to follow. */
  trace(source: ts.SourceFile, module: Value): void {
    const exports = getMember(module, 'exports');
    const require = callable(([specifier]) => {
      const name = toKey(specifier);
      return name === undefined ? unknown() : this.host.require(name, this.#doubts === 0);
    });
    const evaluate = callable(([code]) => {
      if (toKey(code)?.includes('exports') !== false) setMember(exports, undefined, unknown());
      return unknown();
    });
    const variables = new Map(
      Object.entries({ ...createGlobals(this.host.mode), module, exports, require, eval: evaluate, this: exports }),
    );
    this.#runBlock(source.statements, { variables, results: [], doubts: 0 });
  }

  /** These return whether the statements leave their function for certain. */
  #runBlock(statements: readonly ts.Statement[], scope: Scope): boolean {
    const { ts } = this;
    for (const node of statements) {
      if (ts.isFunctionDeclaration(node) && node.name)
        scope.variables.set(node.name.text, this.#makeFunction(node, scope));
      if (!ts.isVariableStatement(node)) continue;
      const { variables } = this.#findHome(node.declarationList, scope);
      for (const { name } of node.declarationList.declarations)
        if (ts.isIdentifier(name) && !variables.has(name.text)) variables.set(name.text, unset());
    }
    const [doubts, { results = [] }] = [this.#doubts, findFunctionScope(scope)];
    const returns = results.length;
    const hasLeft = statements.some((node) => {
      // What follows `if (…) return` may not run.
      if (results.length > returns) this.#doubts = doubts + 1;
      return this.#run(node, scope);
    });
    this.#doubts = doubts;
    return hasLeft;
  }

  #run(node: ts.Node | undefined, scope: Scope): boolean {
    const { ts } = this;
    if (!node || ts.isFunctionDeclaration(node)) return false;
    if (ts.isBlock(node) || ts.isCaseClause(node) || ts.isDefaultClause(node))
      return this.#runBlock(node.statements, this.#nest(scope));
    if (ts.isIfStatement(node)) {
      const test = isTruthy(this.#read(node.expression, scope));
      if (test !== undefined) return this.#run(test ? node.thenStatement : node.elseStatement, scope);
      return [node.thenStatement, node.elseStatement]
        .map((branch) => this.#maybe(() => this.#run(branch, scope)))
        .every(Boolean);
    }
    if (ts.isReturnStatement(node)) {
      findFunctionScope(scope).results?.push(this.#read(node.expression, scope));
      return true;
    }
    if (ts.isVariableDeclarationList(node)) {
      const home = this.#findHome(node, scope);
      for (const { name, initializer } of node.declarations)
        if (initializer) this.#declare(name, this.#read(initializer, scope), home, scope);
    } else if (ts.isClassDeclaration(node) && node.name)
      scope.variables.set(node.name.text, this.#makeClass(node, scope));
    else if (ts.isForInStatement(node) || ts.isForOfStatement(node)) {
      const owner = this.#read(node.expression, scope);
      const { initializer, statement } = node;
      for (const item of listItems(ts.isForInStatement(node) ? toKeyArray(owner) : owner)) {
        const inner = this.#nest(scope);
        const name = ts.isVariableDeclarationList(initializer) ? initializer.declarations[0]?.name : initializer;
        if (name) this.#declare(name, item, inner, inner);
        this.#maybe(() => this.#run(statement, inner));
      }
    } else if (ts.isForStatement(node)) {
      const inner = this.#nest(scope);
      this.#run(node.initializer, inner);
      this.#maybe(() => [node.incrementor, node.condition, node.statement].some((part) => this.#run(part, inner)));
    } else if (ts.isExpressionStatement(node)) this.#read(node.expression, scope);
    else if (ts.isVariableStatement(node)) this.#run(node.declarationList, scope);
    else if (ts.isExpression(node)) this.#read(node, scope);
    else ts.forEachChild(node, (child) => void this.#maybe(() => this.#run(child, scope)));
    return false;
  }

  #read(node: ts.Node | undefined, scope: Scope): Lazy {
    const { ts } = this;
    const { SyntaxKind: Kind } = ts;
    if (++this.#steps > MAX_STEPS) throw new RangeError('The file is too much to follow');
    if (!node) return constant(undefined);
    if (ts.isIdentifier(node) || node.kind === Kind.ThisKeyword) {
      const name = ts.isIdentifier(node) ? node.text : 'this';
      return findScopeOf(name, scope).variables.get(name) ?? unknown();
    }
    if (ts.isStringLiteralLike(node)) return constant(node.text);
    if (ts.isNumericLiteral(node)) return constant(Number(node.text));
    if (node.kind === Kind.TrueKeyword || node.kind === Kind.FalseKeyword)
      return constant(node.kind === Kind.TrueKeyword);
    if (node.kind === Kind.NullKeyword) return constant(null);
    if (ts.isRegularExpressionLiteral(node) || ts.isTemplateExpression(node)) return nameless();
    if (ts.isDeleteExpression(node)) {
      this.#assign(node.expression, constant(undefined), scope);
      return nameless();
    }
    if (ts.isParenthesizedExpression(node)) return this.#read(node.expression, scope);
    if (ts.isPropertyAccessExpression(node) || ts.isElementAccessExpression(node))
      return getMember(this.#read(node.expression, scope), this.#readKey(node, scope));
    if (ts.isCallExpression(node)) return this.#readCall(node, scope);
    if (ts.isBinaryExpression(node)) return this.#readBinary(node, scope);
    if (ts.isFunctionExpression(node) || ts.isArrowFunction(node)) return this.#makeFunction(node, scope);
    if (ts.isClassExpression(node)) return this.#makeClass(node, scope);
    if (ts.isObjectLiteralExpression(node)) return this.#addMembers(object(), node.properties, scope);
    if (ts.isArrayLiteralExpression(node))
      return array(
        node.elements.flatMap((item) =>
          ts.isSpreadElement(item) ? listItems(this.#read(item.expression, scope)) : this.#read(item, scope),
        ),
      );
    if (ts.isNewExpression(node)) return giveAway(node.arguments?.map((argument) => this.#read(argument, scope)) ?? []);
    if (ts.isConditionalExpression(node)) {
      const test = isTruthy(this.#read(node.condition, scope));
      if (test !== undefined) return this.#read(test ? node.whenTrue : node.whenFalse, scope);
      return this.#maybe(() => either(this.#read(node.whenTrue, scope), this.#read(node.whenFalse, scope)));
    }
    if (ts.isTypeOfExpression(node)) {
      const value = peek(this.#read(node.expression, scope));
      return value.type ? constant(value.type === 'primitive' ? typeof value.constant : value.type) : unknown();
    }
    if (ts.isPrefixUnaryExpression(node) && node.operator === Kind.ExclamationToken) {
      const test = isTruthy(this.#read(node.operand, scope));
      return test === undefined ? unknown() : constant(!test);
    }
    if (ts.isPrefixUnaryExpression(node) || ts.isPostfixUnaryExpression(node))
      if (node.operator === Kind.PlusPlusToken || node.operator === Kind.MinusMinusToken)
        return this.#assign(node.operand, unknown(), scope);
    ts.forEachChild(node, (child) => void this.#read(child, scope));
    return ts.isVoidExpression(node) ? constant(undefined) : unknown();
  }

  #readBinary({ left, operatorToken, right }: ts.BinaryExpression, scope: Scope): Lazy {
    const operator = this.ts.tokenToString(operatorToken.kind) ?? '';
    if (operator === '=') return this.#assign(left, this.#read(right, scope), scope);
    const first = this.#read(left, scope);
    if (['&&', '||', '??'].includes(operator)) {
      const test = operator === '??' && peek(first).type === 'primitive' ? undefined : isTruthy(first);
      if (test !== undefined) return test === (operator === '&&') ? this.#read(right, scope) : first;
      const second = this.#maybe(() => this.#read(right, scope));
      if (operator !== '&&') return either(first, second);
      return isTruthy(second) === false ? second : either(constant(undefined), second);
    }
    const second = this.#read(right, scope);
    if (operator === ',') return second;
    const [a, b] = [peek(first), peek(second)];
    if (!/^([!=]==?|[<>]=)$/.test(operator) && operator.endsWith('=')) return this.#assign(left, unknown(), scope);
    if (operator === '+' && typeof a.constant === 'string' && b.type === 'primitive' && a.constant.length < 200)
      return constant(a.constant + b.constant);
    if (!/^[!=]=/.test(operator) || !a.type || !b.type || (a.type !== 'primitive' && b.type !== 'primitive'))
      return nameless();
    const isEqual =
      a.type === b.type &&
      (operator.length === 3 ? a.constant === b.constant : (a.constant ?? null) === (b.constant ?? null));
    return constant(isEqual === operator.startsWith('='));
  }

  #readCall({ expression, arguments: list }: ts.CallExpression, scope: Scope): Lazy {
    const { ts } = this;
    const isMethod = ts.isPropertyAccessExpression(expression) || ts.isElementAccessExpression(expression);
    const owner = this.#read(isMethod ? expression.expression : expression, scope);
    const key = isMethod ? this.#readKey(expression, scope) : undefined;
    const args = list.map((argument) => this.#read(argument, scope));
    if (!isMethod)
      return callHelper(ts.isIdentifier(expression) ? expression.text : undefined, args) ?? this.#call(owner, args);
    if (!peek(owner).members?.has(key ?? '')) {
      const [first = unknown(), second = unknown()] = args;
      if (key === 'call') return this.#call(owner, args.slice(1), first);
      if (key === 'apply') return this.#call(owner, listItems(second), first);
      if (key === 'hasOwnProperty' || key === 'bind') return unknown();
      if (key === 'concat' && peek(owner).items) return array([owner, ...args].flatMap(spread));
      if (key === 'forEach' && peek(owner).items) {
        for (const item of listItems(owner)) this.#maybe(() => this.#call(first, [item, unknown()]));
        return unknown();
      }
      if (peek(owner).items) giveAway([owner]);
    }
    return callHelper(key, args) ?? this.#call(getMember(owner, key), args, owner);
  }

  #call(callee: Lazy, args: Lazy[], self?: Lazy): Lazy {
    const follow = (): Lazy => {
      const options = listOptions(callee);
      // Compilers write `this && this.__helper || function () {}`, of which only the last is there.
      const call = options.findLast((option) => option.call)?.call;
      if (call) return call(args, self);
      for (const { call: callback } of args.map(peek)) this.#maybe(() => callback?.([unknown(), unknown(), unknown()]));
      return giveAway(args);
    };
    const canChangeArguments = args.some((argument) => ['object', 'function'].includes(peek(argument).type ?? ''));
    return typeof callee === 'function' && !canChangeArguments ? once(follow) : follow();
  }

  #makeFunction(node: ts.FunctionLikeDeclaration, parent: Scope): Value {
    const { ts } = this;
    const { body, parameters } = node;
    let last: Lazy | undefined;
    let count = 0;
    const value: Value = callable((args, self = unknown()) => {
      const isLong = node.end - node.pos > MAX_HELPER_LENGTH;
      // A bundle's modules are functions without parameters, which give the same value each time.
      if (last && isLong && args.length === 0) return last;
      if (!body || (isLong && ++count > 2) || this.#calls.has(value) || this.#calls.size >= MAX_CALL_DEPTH)
        return giveAway(args);
      const scope: Scope = { ...this.#nest(parent), results: [] };
      if (!ts.isArrowFunction(node)) scope.variables.set('this', self).set('arguments', array(args));
      if (ts.isFunctionExpression(node) && node.name) scope.variables.set(node.name.text, value);
      for (const [index, { name, dotDotDotToken, initializer }] of parameters.entries()) {
        const rest = dotDotDotToken && array(args.slice(index));
        this.#declare(name, rest ?? args[index] ?? this.#read(initializer, scope), scope, scope);
      }
      this.#calls.add(value);
      if (ts.isBlock(body)) this.#runBlock(body.statements, scope);
      else scope.results?.push(this.#read(body, scope));
      this.#calls.delete(value);
      last = node.asteriskToken || node.modifiers?.length ? unknown() : either(...(scope.results ?? []));
      return last;
    });
    return value;
  }

  #makeClass(node: ts.ClassLikeDeclaration, parent: Scope): Value {
    const { ts } = this;
    const value: Value = { type: 'function' };
    const scope = this.#nest(parent);
    scope.variables.set('this', value).set(node.name?.text ?? 'this', value);
    const base = node.heritageClauses?.[0]?.types[0]?.expression;
    // Of a base class in another package nothing is known, and it is not where a package's own names go.
    for (const key of base ? listKeys(this.#read(base, scope)).keys : []) setMember(value, key, unknown());
    const isStatic = (member: ts.ClassElement): boolean =>
      ts.isClassStaticBlockDeclaration(member) || (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Static) !== 0;
    return this.#addMembers(value, node.members.filter(isStatic), scope);
  }

  #addMembers(owner: Value, members: readonly (ts.ObjectLiteralElementLike | ts.ClassElement)[], scope: Scope): Value {
    const { ts } = this;
    for (const node of members) {
      if (ts.isSpreadAssignment(node)) copyMembers(owner, this.#read(node.expression, scope));
      else if (ts.isClassStaticBlockDeclaration(node)) this.#run(node.body, scope);
      else if (node.name && !ts.isPrivateIdentifier(node.name)) {
        let member: Lazy = unknown();
        if (ts.isPropertyAssignment(node)) member = this.#read(node.initializer, scope);
        if (ts.isShorthandPropertyAssignment(node)) member = this.#read(node.name, scope);
        if (ts.isMethodDeclaration(node)) member = this.#makeFunction(node, scope);
        const key = this.#readName(node.name, scope);
        setMember(owner, key, member);
        if (ts.isSetAccessor(node)) owner.setters = new Map(owner.setters).set(key, this.#makeFunction(node, scope));
      }
    }
    return owner;
  }

  #assign(target: ts.Node, value: Lazy, scope: Scope): Lazy {
    const { ts } = this;
    if (ts.isPropertyAccessExpression(target) || ts.isElementAccessExpression(target))
      setMember(this.#read(target.expression, scope), this.#readKey(target, scope), value, this.#doubts === 0);
    else if (ts.isIdentifier(target)) {
      const { variables, doubts } = findScopeOf(target.text, scope);
      const old = variables.get(target.text);
      variables.set(target.text, old && this.#doubts > doubts ? either(old, value) : value);
    } else ts.forEachChild(target, (part) => void this.#assign(part, unknown(), scope));
    return value;
  }

  #declare(name: ts.Node, value: Lazy, home: Scope, scope: Scope): void {
    const { ts } = this;
    if (ts.isIdentifier(name)) {
      if (!home.variables.has(name.text)) home.variables.set(name.text, unset());
      this.#assign(name, value, home);
    } else if (ts.isObjectBindingPattern(name) || ts.isArrayBindingPattern(name))
      for (const [index, element] of name.elements.entries()) {
        if (!ts.isBindingElement(element)) continue;

        const key = ts.isObjectBindingPattern(name)
          ? this.#readName(element.propertyName ?? element.name, scope)
          : String(index);
        this.#declare(
          element.name,
          element.dotDotDotToken || element.initializer ? unknown() : getMember(value, key),
          home,
          scope,
        );
      }
  }

  #readKey(node: ts.PropertyAccessExpression | ts.ElementAccessExpression, scope: Scope): string | undefined {
    return 'name' in node ? node.name.text : toKey(this.#read(node.argumentExpression, scope));
  }

  #readName(name: ts.PropertyName | ts.BindingName, scope: Scope): string | undefined {
    if (this.ts.isComputedPropertyName(name)) return toKey(this.#read(name.expression, scope));
    return 'text' in name ? name.text : undefined;
  }

  #findHome({ flags }: ts.VariableDeclarationList, scope: Scope): Scope {
    return flags & this.ts.NodeFlags.BlockScoped ? scope : findFunctionScope(scope);
  }

  #nest(parent: Scope): Scope {
    return { variables: new Map(), parent, doubts: this.#doubts };
  }

  /** Follows code that may or may not run. */
  #maybe<Result>(follow: () => Result): Result {
    this.#doubts++;
    const result = follow();
    this.#doubts--;
    return result;
  }
}

/** What `concat` makes of an argument. */
function spread(argument: Lazy): Lazy[] {
  return peek(argument).type === 'primitive' ? [argument] : listItems(argument);
}

function findScopeOf(name: string, scope: Scope): Scope {
  return scope.variables.has(name) || !scope.parent ? scope : findScopeOf(name, scope.parent);
}

function findFunctionScope(scope: Scope): Scope {
  return scope.results || !scope.parent ? scope : findFunctionScope(scope.parent);
}
