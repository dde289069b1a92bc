// Compares two forms of a declaration by their syntax. Order, layout, the names of parameters and additions do not count.
import type ts from 'typescript';
import type { Declarations } from './declarations.js';
import type { TypeScript } from './typescript.js';

/** An old declaration that no new one keeps, and the new one in its place. */
export interface Difference {
  /** Set if it is a member of what was compared. */
  member?: string;
  was: ts.Node;
  is?: ts.Node;
}

export class DeclarationDiff {
  /** The package's own types that matching declarations refer to, old to new. A change in one is a change of its own. */
  readonly referenced = new Map<ts.Symbol, ts.Symbol>();
  readonly #ts: TypeScript;

  constructor(
    private readonly before: Declarations,
    private readonly after: Declarations,
  ) {
    this.#ts = before.compiler;
  }

  compare(was: ts.Symbol, is: ts.Symbol): Difference[] {
    const { isModuleDeclaration, isSourceFile, isEnumDeclaration } = this.#ts;
    // The names in a namespace or an enum are matched one by one.
    const isContainer = (node: ts.Node): boolean =>
      isModuleDeclaration(node) || isSourceFile(node) || isEnumDeclaration(node);
    const [old = [], now = []] = [was, is].map(({ declarations = [] }) =>
      declarations.filter((node) => !isContainer(node)),
    );
    const members = this.#listMembers(now.flatMap((node) => this.#getBody(node) ?? []));
    const hasBody = now.some((node) => this.#getBody(node));
    return old.flatMap((node): Difference[] => {
      const body = hasBody && this.#getBody(node);
      if (!body)
        return now.some((other) => this.#keeps(node, other)) ? [] : [{ was: node, is: this.#findSuccessor(old, now) }];
      const keepsHead = now.some((other) => this.#keepsHead(node, other));
      return [...(keepsHead ? [] : [{ was: node, is: now[0] }]), ...this.#compareMembers(old, body, members, is)];
    });
  }

  #compareMembers(
    old: ts.Node[],
    body: readonly ts.Node[],
    members: Map<string, ts.Node[]>,
    owner: ts.Symbol,
  ): Difference[] {
    const findInherited = (member: string): ts.Node[] | undefined => {
      const { declarations = [] } = this.after.checker.getDeclaredTypeOfSymbol(owner).getProperty(member) ?? {};
      return this.#listMembers(declarations).get(member);
    };
    const changed = [...this.#listMembers(body)].flatMap(([member, nodes]) => {
      const now = members.get(member) ?? findInherited(member) ?? [];
      const lost = nodes.find((node) => !now.some((other) => this.#keeps(node, other)));
      return lost ? { member, was: lost, is: this.#findSuccessor(nodes, now) } : [];
    });
    const earlier = this.#listMembers(old.flatMap((node) => this.#getBody(node) ?? []));
    return [...changed, ...this.#listNewDemands(earlier, members).map(([member, is]) => ({ member, was: is, is }))];
  }

  /** Among overloads, the one that is new. */
  #findSuccessor(old: readonly ts.Node[], now: readonly ts.Node[]): ts.Node | undefined {
    return now.find((other) => !old.some((node) => this.#keeps(node, other))) ?? now[0];
  }

  /** The new properties that whoever makes such an object must now give. */
  #listNewDemands(old: Map<string, ts.Node[]>, now: Map<string, ts.Node[]>): [string, ts.Node][] {
    return [...now].flatMap(([name, [node]]): [string, ts.Node][] => {
      if (!node || old.has(name) || !this.#ts.isPropertySignature(node) || node.questionToken) return [];
      return this.#getSignature(node) ? [] : [[name, node]];
    });
  }

  #keeps(was: ts.Node | undefined, is: ts.Node | undefined): boolean {
    const ts = this.#ts;
    if (!was || !is) return was === is;
    if (ts.isParenthesizedTypeNode(was) || ts.isNamedTupleMember(was)) return this.#keeps(was.type, is);
    if (ts.isParenthesizedTypeNode(is) || ts.isNamedTupleMember(is)) return this.#keeps(was, is.type);
    if (ts.isStringLiteralLike(was) && ts.isStringLiteralLike(is)) return was.text === is.text;

    const [signature, nowSignature] = [this.#getSignature(was), this.#getSignature(is)];
    if (signature && nowSignature)
      return isOptional(was) === isOptional(is) && this.#keepsSignature(signature, nowSignature);
    const [element, nowElement] = [this.#getElementType(was), this.#getElementType(is)];
    if (element && nowElement) return this.#keeps(element, nowElement);
    const [name, nowName] = [this.#getReferredName(was), this.#getReferredName(is)];
    if (name && nowName)
      return this.#isSameType(name, nowName) && this.#keepsEach(partsOf(was).typeArguments, partsOf(is).typeArguments);
    if (was.kind !== is.kind) return false;

    if (ts.isUnionTypeNode(was) || ts.isIntersectionTypeNode(was))
      return this.#keepsParts(was.types, (is as ts.UnionTypeNode).types);
    if (ts.isTypeLiteralNode(was)) {
      const [old, now] = [this.#listMembers(was.members), this.#listMembers((is as ts.TypeLiteralNode).members)];
      const isKept = ([key, nodes]: [string, ts.Node[]]): boolean =>
        nodes.every((node) => now.get(key)?.some((other) => this.#keeps(node, other)));
      return [...old].every(isKept) && this.#listNewDemands(old, now).length === 0;
    }
    if (ts.isTypeParameterDeclaration(was)) {
      const { constraint, default: fallback } = is as ts.TypeParameterDeclaration;
      return this.#keeps(was.constraint, constraint) && (!was.default || this.#keeps(was.default, fallback));
    }
    if (ts.isTypeAliasDeclaration(was)) return this.#keepsHead(was, is) && this.#keeps(was.type, partsOf(is).type);
    if (
      ts.isVariableDeclaration(was) ||
      ts.isParameter(was) ||
      ts.isPropertySignature(was) ||
      ts.isPropertyDeclaration(was)
    ) {
      const mayBeLeftOut = ts.isParameter(was)
        ? !isOptional(was) || isOptional(is)
        : isOptional(was) === isOptional(is);
      return mayBeLeftOut && this.#keepsParts(this.#listAlternatives(was), this.#listAlternatives(is));
    }
    if (ts.isTypeOperatorNode(was) && was.operator !== (is as ts.TypeOperatorNode).operator) return false;
    if (ts.isTypePredicateNode(was)) return this.#keeps(was.type, partsOf(is).type);
    const [children, nowChildren] = [listChildren(was), listChildren(is)];
    return children.length > 0 ? this.#keepsEach(children, nowChildren) : partsOf(was).text === partsOf(is).text;
  }

  /** Whether the lists match in order, but for what is new at the end and may be left out. */
  #keepsEach(old: readonly ts.Node[] = [], now: readonly ts.Node[] = []): boolean {
    return old.every((node, index) => this.#keeps(node, now[index])) && now.slice(old.length).every(isOptional);
  }

  /** Whether the lists match in any order. Starting at the same place keeps a long union from taking quadratic time. */
  #keepsParts(old: readonly ts.Node[], now: readonly ts.Node[]): boolean {
    const isKept = (part: ts.Node, start: number): boolean =>
      now.some((_, step) => this.#keeps(part, now[(start + step) % now.length]));
    return old.length === now.length && old.every(isKept);
  }

  /** Compilers differ in whether they write `| undefined` on what is optional. */
  #listAlternatives(node: ts.Node): ts.Node[] {
    const { type } = partsOf(node);
    const parts = type && this.#ts.isUnionTypeNode(type) ? type.types : type ? [type] : [];
    return parts.filter(({ kind }) => kind !== this.#ts.SyntaxKind.UndefinedKeyword || !isOptional(node));
  }

  #keepsSignature(was: ts.SignatureDeclaration, is: ts.SignatureDeclaration): boolean {
    return (
      this.#keepsEach(was.typeParameters, is.typeParameters) &&
      this.#keepsEach(was.parameters, is.parameters) &&
      this.#keeps(was.type, is.type)
    );
  }

  /** The type parameters, and what it extends. */
  #keepsHead(was: ts.Node, is: ts.Node): boolean {
    const [bases = [], nowBases = []] = [was, is].map((node) =>
      partsOf(node).heritageClauses?.flatMap(({ types }) => types),
    );
    return (
      this.#keepsEach(partsOf(was).typeParameters, partsOf(is).typeParameters) &&
      bases.every((base) => nowBases.some((other) => this.#keeps(base, other)))
    );
  }

  #isSameType(name: ts.Node, nowName: ts.Node): boolean {
    const [was, is] = [this.#identify(name, this.before), this.#identify(nowName, this.after)];
    if (was.id !== is.id || (was.namespace && is.namespace && was.namespace !== is.namespace)) return false;
    if (was.symbol && is.symbol && !this.referenced.has(was.symbol)) this.referenced.set(was.symbol, is.symbol);
    return true;
  }

  /** A type is known by its declared name, however it is imported, and a type parameter by its position. */
  #identify(name: ts.Node, declarations: Declarations): { id: string; namespace?: string; symbol?: ts.Symbol } {
    const ts = this.#ts;
    const last = ts.isQualifiedName(name) ? name.right : ts.isPropertyAccessExpression(name) ? name.name : name;
    const found = declarations.checker.getSymbolAtLocation(last);
    const symbol = found && declarations.resolveAlias(found);
    const node = symbol?.declarations?.[0] ?? found?.declarations?.[0];
    if (node && ts.isTypeParameterDeclaration(node))
      return { id: `#${partsOf(node.parent).typeParameters?.indexOf(node)}` };
    if (node && ts.isParameter(node)) return { id: `(${node.parent.parameters.indexOf(node)})` };
    const declared = node && (ts.isImportSpecifier(node) ? node.propertyName : symbol && ts.getNameOfDeclaration(node));
    const owner = node?.parent && ts.isModuleBlock(node.parent) ? node.parent.parent.name : undefined;
    const namespace = owner && ts.isIdentifier(owner) ? stripBundlerSuffix(owner.text) : undefined;
    return {
      id: stripBundlerSuffix(partsOf(declared ?? last).text ?? ''),
      namespace,
      symbol: symbol?.declarations && symbol,
    };
  }

  #getReferredName(node: ts.Node): ts.Node | undefined {
    const ts = this.#ts;
    if (ts.isTypeReferenceNode(node)) return node.typeName;
    if (ts.isTypeQueryNode(node)) return node.exprName;
    if (ts.isExpressionWithTypeArguments(node)) return node.expression;
    return ts.isImportTypeNode(node) ? (node.qualifier ?? node) : undefined;
  }

  #getElementType(node: ts.Node): ts.Node | undefined {
    if (this.#ts.isArrayTypeNode(node)) return node.elementType;
    return this.#ts.isTypeReferenceNode(node) && partsOf(node.typeName).text === 'Array'
      ? node.typeArguments?.[0]
      : undefined;
  }

  /** A function is the same whether it is written as one, as a method, or as a constant or property of that type. */
  #getSignature(node: ts.Node): ts.SignatureDeclaration | undefined {
    const ts = this.#ts;
    if (ts.isFunctionLike(node)) return node;
    if (!ts.isVariableDeclaration(node) && !ts.isPropertySignature(node) && !ts.isPropertyDeclaration(node))
      return undefined;
    const value = node.type ?? partsOf(node).initializer;
    return ts.isFunctionLike(value) ? value : undefined;
  }

  #getBody(node: ts.Node): readonly ts.Node[] | undefined {
    const ts = this.#ts;
    if (ts.isClassLike(node) || ts.isInterfaceDeclaration(node)) return node.members;
    const type = ts.isTypeAliasDeclaration(node) ? node.type : undefined;
    return type && ts.isTypeLiteralNode(type) ? type.members : undefined;
  }

  /** By name, with their overloads, and without the private ones. */
  #listMembers(body: readonly ts.Node[]): Map<string, ts.Node[]> {
    const ts = this.#ts;
    const members = new Map<string, ts.Node[]>();
    for (const node of body) {
      const { name } = partsOf(node);
      const flags = ts.getCombinedModifierFlags(node as ts.Declaration);
      if (flags & ts.ModifierFlags.Private || (name && ts.isPrivateIdentifier(name))) continue;
      if (ts.isConstructorDeclaration(node) && node.parameters.length === 0) continue;
      const nameless = ts.isIndexSignatureDeclaration(node)
        ? 'its index signature'
        : ts.isCallSignatureDeclaration(node)
          ? 'its call signature'
          : 'its constructor';
      const key = name ? (partsOf(name).text ?? stripBundlerSuffix(name.getText())) : nameless;
      members.set(key, [...(members.get(key) ?? []), node]);
    }
    return members;
  }
}

/** What nodes of several kinds have. */
interface Parts {
  text: string;
  name: ts.Node;
  type: ts.Node;
  initializer: ts.Node;
  default: ts.Node;
  questionToken: ts.Node;
  dotDotDotToken: ts.Node;
  typeArguments: readonly ts.Node[];
  typeParameters: readonly ts.Node[];
  heritageClauses: readonly ts.HeritageClause[];
}

function partsOf(node: ts.Node): Partial<Parts> {
  return node as Partial<Parts>;
}

function isOptional(node: ts.Node): boolean {
  const { questionToken, dotDotDotToken, default: fallback } = partsOf(node);
  return Boolean(questionToken ?? dotDotDotToken ?? fallback);
}

function listChildren(node: ts.Node): ts.Node[] {
  const children: ts.Node[] = [];
  node.forEachChild((child) => void children.push(child));
  return children;
}

/** Bundlers tell two declarations of one name apart as `Options$1` or `Options_2`. */
export function stripBundlerSuffix(name: string): string {
  return name.replace(/[$_]\d+\b/g, '');
}
